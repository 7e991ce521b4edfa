# Completion of nadle's tasks and flags. To install it, add to ~/.bashrc:
#   eval "$(nadle completion bash)"
_nadle_complete() {
  local line=${COMP_LINE:0:COMP_POINT} words current typed= candidate
  # COMP_WORDS is split at colons, which labels hold, so split the line again.
  # Without -r, a backslash keeps a space inside its word.
  IFS=$' \t' read -a words <<<"$line"
  if [[ $line == *[[:blank:]] && $line != *\\[[:blank:]] ]]; then words+=(""); fi
  current=${words[${#words[@]}-1]}
  # Bash replaces only what follows the word's last break.
  if [[ $current == *=* && $COMP_WORDBREAKS == *=* ]]; then typed=${current%=*}=; fi
  if [[ $current == *:* && $COMP_WORDBREAKS == *:* ]]; then typed=${current%:*}:; fi
  COMPREPLY=()
  while IFS= read -r candidate; do
    if [[ $candidate == "$current"* ]]; then
      printf -v candidate %q "${candidate#"$typed"}"
      COMPREPLY+=("$candidate")
    fi
  done < <(NADLE_SHELL=bash "${words[0]/#\~/$HOME}" --get-yargs-completions "${words[@]}" 2>/dev/null)
  # A param's value follows its name without a space. Bash 3 has no compopt.
  if [[ ${COMPREPLY[*]} == *= && ${#COMPREPLY[@]} == 1 ]]; then compopt -o nospace 2>/dev/null; fi
}
complete -o default -F _nadle_complete nadle
