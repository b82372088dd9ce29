"""Writes the man page or the bash completion from what `tessera --help` says.

usage: describe_commands.py man|bash TESSERA
"""

import re
import subprocess
import sys
from dataclasses import dataclass

# CLI11 indents an entry by two. Its help follows after a gap, or on the next line.
ENTRY = re.compile(r"^ {2,4}(\S.*?)(?: {2,}(\S.*)|\n {6,}(\S.*))? *$", re.MULTILINE)

MAN_ENDING = r""".SH FILES
.TP
.I /etc/tessera/tessera.yaml
The service's configuration.
.TP
.I /usr/share/doc/tessera/docs
The manual.
.SH EXIT STATUS
0 on success, 2 for bad usage, configuration or input, and 1 for any other failure.
"""

COMPLETION = """# Completion for tessera, made from its --help.
_tessera() {
  local word=${COMP_WORDS[COMP_CWORD]} flags=
  if ((COMP_CWORD == 1)); then
    mapfile -t COMPREPLY < <(compgen -W '%s' -- "$word")
    return
  fi
  case ${COMP_WORDS[1]} in
%s
  esac
  # With no reply, bash offers file names.
  if [[ $word == -* ]]; then
    mapfile -t COMPREPLY < <(compgen -W "$flags" -- "$word")
  fi
}
complete -o default -F _tessera tessera
"""


@dataclass
class Entry:
    term: str
    meaning: str

    def flags(self) -> list[str]:
        return self.term.split()[0].split(",") if self.term.startswith("-") else []


@dataclass
class Command:
    name: str
    summary: str
    usage: str
    arguments: list[Entry]
    subcommands: list["Command"]

    def flags(self) -> list[str]:
        return [flag for entry in self.arguments for flag in entry.flags()]


def entries(text: str) -> list[Entry]:
    return [Entry(term, beside or below) for term, beside, below in ENTRY.findall(text)
            if not term.endswith(":")]


def read_command(*words: str) -> Command:
    text = subprocess.check_output([*words, "--help"], text=True)
    summary, _, rest = text.partition("Usage: ")
    usage, _, rest = rest.partition("\n")
    arguments, _, subcommands = rest.partition("\nSubcommands:\n")
    return Command(words[-1], summary.strip(), usage.replace(words[0], "tessera", 1),
                   entries(arguments),
                   [read_command(*words, entry.term) for entry in entries(subcommands)])


def roff(text: str) -> str:
    return r"\&" + text.replace("\\", r"\e").replace("-", r"\-")


def man_arguments(command: Command) -> list[str]:
    return [f".TP\n.B {roff(entry.term.replace(',-', ', -'))}\n{roff(entry.meaning)}"
            for entry in command.arguments]


def man_page(program: Command, version: str) -> str:
    lines = [f'.TH TESSERA 1 "" "{version}" "User Commands"',
             ".SH NAME", r"tessera \- " + program.summary.rstrip("."),
             ".SH SYNOPSIS", roff(program.usage),
             ".SH OPTIONS", *man_arguments(program), ".SH COMMANDS"]
    for command in program.subcommands:
        lines += [f".SS {roff(command.usage)}", roff(command.summary), *man_arguments(command)]
    return "\n".join([*lines, MAN_ENDING])


def bash_completion(program: Command) -> str:
    first_words = [command.name for command in program.subcommands] + program.flags()
    cases = [f"    {command.name}) flags='{' '.join(command.flags())}' ;;"
             for command in program.subcommands]
    return COMPLETION % (" ".join(first_words), "\n".join(cases))


def main() -> None:
    if len(sys.argv) != 3 or sys.argv[1] not in ("man", "bash"):
        sys.exit(__doc__)
    program = read_command(sys.argv[2])
    version = subprocess.check_output([sys.argv[2], "--version"], text=True).strip()
    print(man_page(program, version) if sys.argv[1] == "man" else bash_completion(program), end="")


if __name__ == "__main__":
    main()
