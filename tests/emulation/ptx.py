"""Translates NVRTC's PTX to C++, so that the emulation runs what NVIDIA's optimiser made.

Each register is a 64-bit word, and each instruction one statement. The meanings are those of
NVIDIA's "Parallel Thread Execution ISA". An instruction that is not known here is an error.
"""

import re

from gpuvar._utils.arithmetic import ceil_div

_WIDTHS = {8: "char", 16: "short", 32: "int", 64: "long long"}
_TYPES = {"f64": "double", "f32": "float", "pred": "bool"}
_TYPES |= {f"s{bits}": f"signed {name}" for bits, name in _WIDTHS.items()}
_TYPES |= {f"{k}{bits}": f"unsigned {name}" for k in "ub" for bits, name in _WIDTHS.items()}
_SPECIAL = {"tid": "threadIdx", "ctaid": "blockIdx", "ntid": "blockDim", "nctaid": "gridDim"}
_SIGNS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ROUNDINGS = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
# These wrap round, so are worked out on unsigned words.
_WRAPPING = {"add": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
_FORMULAS = {
    "div": "{0} / {1}",
    "rem": "{0} % {1}",
    "fma": "fma({0}, {1}, {2})",
    "sqrt": "sqrt({0})",
    "rcp": "1.0 / {0}",
    "abs": "({0} > 0 ? {0} : 0 - {0})",
    "copysign": "copysign({1}, {0})",
    "min": "({0} < {1} || {1} != {1} ? {0} : {1})",
    "max": "({0} > {1} || {1} != {1} ? {0} : {1})",
    "clz": "({0} ? __builtin_clzll({0}) - 64 + 8 * sizeof({0}) : 8 * sizeof({0}))",
}
_PRELUDE = """
using Word = unsigned long long;
template <class T> static inline T get(Word x) { T t; memcpy(&t, &x, sizeof t); return t; }
template <class T> static inline Word put(T t) { return T(-1) < 0 ? Word((long long)t) : Word(t); }
static inline Word put(double t) { return same_bits<Word>(t); }
static inline Word put(float t) { return same_bits<unsigned>(t); }
alignas(16) static char shared[48 * 1024];
static inline void wait() { __syncthreads(); }
"""


def _word(operand):
    if match := re.fullmatch(r"%(\w+)\.([xyz])", operand):
        return f"Word({_SPECIAL[match[1]]}.{match[2]})"
    if match := re.fullmatch(r"0[dfx](\w+?)U?", operand):
        return f"0x{match[1]}ull"
    if re.fullmatch(r"-?\d+U?", operand):
        return f"{operand.rstrip('U')}ull"
    return f"Word({_name(operand)})"


def _name(operand):
    return operand.replace("%", "_").replace("$", "_")


def _typed(operand, kind):
    return f"get<{_TYPES[kind]}>({_word(operand)})"


def _memory(operand, modifiers, kind):
    base, _, offset = operand.strip("[]").partition("+")
    address = f"{_word(base)} + ({offset or 0})"
    address = f"shared + unsigned({address})" if "shared" in modifiers else address
    return f"(({_TYPES[kind]}*)({address}))"


def _items(operand):
    return [item.strip() for item in operand.strip("{}()").split(",") if item.strip()]


def _comparison(test, a, b):
    either_nan = f"({a} != {a} || {b} != {b})"
    if test in ("num", "nan"):
        return f"!{either_nan}" if test == "num" else either_nan
    holds = f"{a} {_SIGNS[test[:2]]} {b}"
    return f"({either_nan} || {holds})" if test[2:] == "u" else f"(!{either_nan} && {holds})"


def _product(modifiers, kind, a, b):
    bits = int(kind[1:])
    exact = f"(__int128({_typed(a, kind)}) * (unsigned __int128)(__int128({_typed(b, kind)})))"
    return f"Word({exact} >> {bits})" if "hi" in modifiers else f"Word({exact})"


def _with_carry(name, modifiers, kind, target, sources):
    """Translates the 32-bit sums and differences that CUDA's sin and cos chain together."""
    assert kind == "u32"
    *_, last = terms = [f"Word({_typed(item, kind)})" for item in sources]
    first = (
        f"Word(unsigned({_product(modifiers, kind, *sources[:2])}))" if "mad" in name else terms[0]
    )
    sign = "-" if "sub" in name else "+"
    exact = f"{first} {sign} {last} {sign} {'carry' if name.endswith('c') else 0}"
    carry_out = f"carry = {target} >> 32 & 1;" if "cc" in modifiers else ""
    return f"{target} = {exact}; {carry_out}"


def _value(name, modifiers, kind, sources):
    typed = [_typed(item, kind) for item in sources]
    words = [_word(item) for item in sources]
    is_real = kind[0] == "f"
    if name in ("mov", "cvta"):
        return f"Word(shared) + {words[0]}" if modifiers[0] == "shared" else words[0]
    if name == "cvt":
        if "ftz" in modifiers and kind == "f32":
            typed[0] = f"(fabsf({typed[0]}) < 0x1p-126f ? 0.0f : {typed[0]})"
        rounded = next(
            (f"{f}({typed[0]})" for m, f in _ROUNDINGS.items() if m in modifiers), typed[0]
        )
        return f"put(({_TYPES[modifiers[-2]]})({rounded}))"
    if name == "setp" and modifiers[1:-1] in ([], ["ftz"]):
        return _comparison(modifiers[0], *typed)
    if name == "selp":
        return f"{words[2]} & 1 ? {words[0]} : {words[1]}"
    if name in ("mul", "mad") and not is_real:
        return " + ".join([_product(modifiers, kind, *sources[:2]), *words[2:]])
    if name in _WRAPPING:
        return (
            f"put({_WRAPPING[name].join(typed)})" if is_real else f" {_WRAPPING[name]} ".join(words)
        )
    if name in ("shl", "shr"):
        sign, by = "<<" if name == "shl" else ">>", _typed(sources[1], "u32")
        return f"Word(__int128({typed[0]}) {sign} min({by}, 64u))"
    if name == "not":
        return f"{words[0]} ^ 1" if kind == "pred" else f"~{words[0]}"
    if name == "neg":
        return f"put(-{typed[0]})" if is_real else f"0 - {words[0]}"
    return f"put(({_TYPES[kind]})({_FORMULAS[name].format(*typed)}))"


def _instruction(opcode, operands):
    name, *modifiers = opcode.split(".")
    if name == "bra":
        return f"goto {_name(operands[0])};"
    if name in ("ret", "bar"):
        return "return;" if name == "ret" else "wait();"
    if name == "call":
        return f"{operands[1]}({', '.join([*_items(operands[0]), *_items(operands[2])])});"
    kind, (target, *sources) = modifiers[-1], operands
    if name == "ld":
        pointer = _memory(sources[0], modifiers, kind)
        loads = (f"{_name(item)} = put(at[{i}]);" for i, item in enumerate(_items(target)))
        return f"{{ auto* at = {pointer}; {' '.join(loads)} }}"
    if name == "st":
        pointer = _memory(target, modifiers, kind)
        return " ".join(
            f"{pointer}[{i}] = {_typed(item, kind)};" for i, item in enumerate(_items(sources[0]))
        )
    if opcode == "atom.global.add.u64":
        pointer = _memory(sources[0], modifiers, kind)
        return f"{_name(target)} = atomicAdd({pointer}, {_word(sources[1])});"
    if opcode == "mov.b64" and "{" in target:
        low, high = map(_name, _items(target))
        return f"{low} = {_word(sources[0])}; {high} = {_word(sources[0])} >> 32;"
    if opcode == "mov.b64" and "{" in sources[0]:
        low, high = map(_word, _items(sources[0]))
        return f"{_name(target)} = {high} << 32 | unsigned({low});"
    if "cc" in modifiers or name in ("addc", "subc", "madc"):
        return _with_carry(name, modifiers, kind, _name(target), sources)
    return f"{_name(target)} = {_value(name, modifiers, kind, sources)};"


class _Translator:
    def __init__(self):
        self._shared_bytes = 0

    def _declaration(self, line):
        if match := re.fullmatch(r"\.reg\s+\.\w+\s+(\S+)<(\d+)>", line):
            return f"Word {', '.join(_name(match[1]) + str(i) for i in range(int(match[2])))};"
        if match := re.fullmatch(r"\.reg\s+\.\w+\s+(.*)", line):
            return f"Word {_name(match[1])};"
        space, name, size, values = re.fullmatch(
            r"\.(\w+) .*?\s(\w+)(?:\[(\d+)\])?(?: = (.*))?", line
        ).groups()
        if space == "shared":
            start = self._shared_bytes
            self._shared_bytes += ceil_div(int(size), 16) * 16
            return f"enum : Word {{ {name} = {start} }};"
        if space == "global":  # a single one is a constant that has been folded in
            return f"alignas(16) static unsigned char {name}[{size}] = {values};" if size else ""
        return f"alignas(16) char {name}[{size or 8}];"

    def _statement(self, line):
        if line in "{}" or line.endswith(":"):
            return f"{_name(line)};" if line.endswith(":") else line
        if line.startswith("."):
            return "" if line.startswith(".pragma") else self._declaration(line)
        negated, guard, opcode, rest = re.fullmatch(
            r"(?:@(!?)(\S+) )?(\S+)\s*(.*)", line, re.S
        ).groups()
        operands = [item.strip() for item in re.findall(r"\s*[{(][^})]*[})]|[^,]+", rest)]
        statement = _instruction(opcode, operands)
        return f"if ({negated}({_word(guard)} & 1)) {{ {statement} }}" if guard else statement

    def _body(self, text):
        lines = re.findall(r"\s*([{}]|\$\w+:|[^;]+);?", text)
        return "\n".join(self._statement(line.strip()) for line in lines if line.strip())

    def translate(self, ptx):
        ptx = re.sub(r"//.*|\0", "", ptx)
        parts = [_PRELUDE, *map(self._declaration, re.findall(r"^(\.global .*);", ptx, re.M))]
        parts += map(self._declaration, re.findall(r"^(\.shared .*);", ptx, re.M))
        functions = re.findall(r"^(\.visible \.entry|\.func)([^;{]*)\{(.*?)^\}", ptx, re.M | re.S)
        for kind, head, body in sorted(functions):  # the entry last
            names = re.findall(r"\.param .*?\s(\w+)(?:\[\d+\])?\s*[,)]", head, re.S)
            if kind == ".func":
                name = re.search(r"\)\s*(\w+)", head)[1]
                parts.append(f"static void {name}({', '.join(f'char* {n}' for n in names)}) {{")
            else:
                parts.append(
                    f'extern "C" void run({", ".join(f"Word argument_{n}" for n in names)}) {{'
                )
                parts += [f"Word* {n} = &argument_{n};" for n in names]
            parts += ["Word carry;", self._body(body), "}"]
        return "\n".join(parts)


def as_cpp(ptx):
    return _Translator().translate(ptx)
