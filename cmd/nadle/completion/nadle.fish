# Completion of nadle's tasks and flags. To install it, add to ~/.config/fish/config.fish:
#   nadle completion fish | source
function __nadle_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l candidates (env NADLE_SHELL=fish $words[1] --get-yargs-completions $words "$current" 2>/dev/null)
    if set -q candidates[1]
        printf '%s\n' $candidates
    else
        __fish_complete_path "$current"
    end
end
complete -c nadle -e
complete -c nadle -f -a '(__nadle_complete)'
