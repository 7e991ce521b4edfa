#compdef nadle
# Completion of nadle's tasks and flags. To install it, add to ~/.zshrc:
#   eval "$(nadle completion zsh)"
_nadle_complete() {
  local -a typed candidates
  typed=("${(@Q)words[1,CURRENT]}")
  candidates=(${(f)"$(NADLE_SHELL=zsh "${typed[1]/#\~/$HOME}" --get-yargs-completions "${typed[@]}" 2>/dev/null)"})
  if (( $#candidates )); then
    _describe 'task or flag' candidates
  else
    compset -P '--*='
    _files
  fi
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
  _nadle_complete "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _nadle_complete nadle
fi
