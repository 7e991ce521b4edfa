package key

import (
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/protocol"
)

// uncounted names the variables that describe only the terminal, the login or the CI job. docs/reference/auto.md has
// the list. PATH counts through the programs that a task looked for.
const uncounted = `PATH
	TERM TERM_* TERMINAL_EMULATOR TERMINFO* COLORTERM COLORFGBG COLUMNS LINES LS_COLORS LSCOLORS TMUX* STY WINDOW WINDOWID
	ITERM_* KITTY_* KONSOLE_* WEZTERM_* ALACRITTY_* GHOSTTY_* GNOME_TERMINAL_* VTE_* WT_* VSCODE_* ZELLIJ* STARSHIP_*
	_ PWD OLDPWD INIT_CWD SHLVL PS1 PS2 PROMPT_COMMAND HISTFILE* HISTSIZE HISTCONTROL USER USERNAME LOGNAME HOSTNAME
	MAIL MOTD_SHOWN SSH_AUTH_SOCK SSH_AGENT_PID SSH_CLIENT SSH_CONNECTION SSH_TTY GPG_TTY
	DISPLAY WAYLAND_DISPLAY XAUTHORITY DBUS_SESSION_* XDG_SESSION_* XDG_SEAT XDG_VTNR XDG_RUNTIME_DIR SESSION_MANAGER
	INVOCATION_ID JOURNAL_STREAM SYSTEMD_EXEC_PID
	GITHUB_RUN_* GITHUB_JOB GITHUB_ACTION GITHUB_ACTION_* GITHUB_ACTOR* GITHUB_TRIGGERING_ACTOR GITHUB_WORKFLOW*
	GITHUB_EVENT_* GITHUB_ENV GITHUB_OUTPUT GITHUB_PATH GITHUB_STATE GITHUB_STEP_SUMMARY GITHUB_WORKSPACE GITHUB_SHA
	GITHUB_REF* GITHUB_HEAD_REF GITHUB_BASE_REF RUNNER_* ACTIONS_* CI_JOB_* CI_PIPELINE_* CI_RUNNER_* CI_CONCURRENT_*
	CI_COMMIT_* CI_MERGE_REQUEST_* GITLAB_USER_* BUILDKITE_BUILD_* BUILDKITE_JOB_ID BUILDKITE_AGENT_* BUILDKITE_STEP_*
	CIRCLE_BUILD_* CIRCLE_WORKFLOW_* CIRCLE_JOB
	NADLE_REMOTE_CACHE* NADLE_DEBUG_CACHE_KEY`

// counted remembers the answer for each name, since every task has the same ones.
var counted sync.Map

func isCounted(name string) bool {
	answer, known := counted.Load(name)
	if !known {
		answer = !slices.ContainsFunc(strings.Fields(uncounted), func(p string) bool { return matchesPrefix(p, name) })
		counted.Store(name, answer)
	}
	return answer.(bool)
}

// countsVariable reports whether a variable is in a task's key, given the patterns of its Inputs.env.
func countsVariable(auto bool, patterns []string, name string) bool {
	if auto && isCounted(name) {
		return patterns == nil || wildcard.Selects(append(slices.Clip(patterns), "*"), name)
	}
	return patterns != nil && wildcard.Selects(patterns, name)
}

// searchPath returns the task's PATH.
func searchPath(task *protocol.Task, env []string) (search string) {
	for _, list := range [][]string{env, task.Env} {
		for _, pair := range list {
			if value, ok := strings.CutPrefix(pair, "PATH="); ok {
				search = value
			}
		}
	}
	return search
}

// keyedDependencies returns the dependencies whose fingerprints are in the key. Observed inputs hold just what the task
// read of them. But what a service answers cannot be observed.
func (r *Request) keyedDependencies() map[string]string {
	if protocol.Auto(r.Task.Inputs) && len(r.Reaches) == 0 {
		return nil
	}
	return r.Dependencies
}

// matchesPrefix spares a run with nothing to do the compiling of a hundred patterns.
func matchesPrefix(pattern, name string) bool {
	prefix, open := strings.CutSuffix(pattern, "*")
	return name == pattern || open && strings.HasPrefix(name, prefix)
}
