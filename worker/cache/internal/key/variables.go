package key

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/runscript"
	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// uncounted names the variables that describe only the terminal, the login, the CI job or the package manager
// that started the run. docs/reference/auto.md has the list. PATH counts through the programs that a task looked for.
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
	npm_command npm_execpath npm_node_execpath npm_lifecycle_* npm_package_* NODE COLOR EDITOR PROJECT_CWD
	PNPM_SCRIPT_SRC_DIR BERRY_BIN_FOLDER YARN_WRAP_OUTPUT COREPACK_ROOT pnpm_config_verify_deps_before_run
	npm_config_user_agent npm_config_npm_version npm_config_node_gyp npm_config_cache npm_config_prefix
	npm_config_global_prefix npm_config_local_prefix npm_config_userconfig npm_config_globalconfig npm_config_init_*
	npm_config_noproxy npm_config_registry npm_config_loglevel npm_config_yes npm_config_allow_scripts
	npm_config_frozen_lockfile npm_config_verify_deps_before_run npm_config__jsr_registry npm_config_npm_globalconfig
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

// exported holds the result of runscript.Source.Exported for each root.
var exported sync.Map

// repeatsNpmrc reports whether a variable only says what an .npmrc does, all of which `npm run` exports. One that
// comes from its command line, as in `npm run build --mode=test`, does not.
func repeatsNpmrc(root, name, value string) bool {
	name, isSetting := strings.CutPrefix(name, "npm_config_")
	if !isSetting {
		return false
	}
	settings, known := exported.Load(root)
	if !known {
		read := func(file string) []byte {
			data, _ := textfile.Read(file) // Without the file, its variables count.
			return data
		}
		settings = runscript.Source{Read: read, Getenv: os.Getenv}.Exported(root)
		exported.Store(root, settings)
	}
	inFile, ok := settings.(map[string]string)[name]
	return ok && inFile == value
}

// countsVariable reports whether a variable is in a task's key, given the patterns of its Inputs.env.
func countsVariable(auto bool, patterns []string, name string) bool {
	if auto && isCounted(name) {
		return patterns == nil || wildcard.Selects(append(slices.Clip(patterns), "*"), name)
	}
	return patterns != nil && wildcard.Selects(patterns, name)
}

// withoutHome spells the home folder the same for every user, in the variables of a task with auto inputs. Its list of
// paths has what it read there, and says if an output holds the folder's path. Inputs.env makes a value count as it is.
func withoutHome(variables map[string]string, patterns []string, root, home string) {
	if !filepath.IsAbs(home) || filepath.Clean(home) != home {
		return
	}
	for name, value := range variables {
		if strings.Contains(value, home) && (patterns == nil || !wildcard.Selects(patterns, name)) {
			// The root may lie in the home folder.
			value = strings.ReplaceAll(withoutRoot(value, root), rootPlaceholder, rootPlaceholder+".")
			variables[name] = withoutRoot(value, home)
		}
	}
}

// valueOf returns a variable as the task sees it.
func valueOf(name string, task *protocol.Task, env []string) (last string) {
	for _, list := range [][]string{env, task.Env} {
		for _, pair := range list {
			if rest, ok := strings.CutPrefix(pair, name); ok && strings.HasPrefix(rest, "=") {
				last = rest[1:]
			}
		}
	}
	return last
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
