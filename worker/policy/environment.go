package policy

import (
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/protocol"
)

// alwaysInherited names the variables that all confined code inherits: how to talk to the
// user, and where the toolchain is.
const alwaysInherited = "PATH LANG LANGUAGE LC_* TZ TERM COLORTERM NO_COLOR FORCE_COLOR CI USER LOGNAME NODE_ENV " +
	"GOROOT JAVA_HOME PYENV_ROOT ASDF_DIR ASDF_DATA_DIR VOLTA_HOME RUSTUP_HOME COREPACK_HOME GOMODCACHE"

// Inherited returns the part of the user's environment that a run's tasks start
// from, which is all of it unless the run is under --sandbox.
func Inherited(options protocol.Options, env []string) []string {
	if options.Sandbox == nil {
		return env
	}
	return filter(env, options.Sandbox.Env)
}

// Filter returns those of a list of NAME=value, or of NAME alone, that may be inherited.
func (p *Policy) Filter(env []string) []string { return filter(env, p.variables, p.inputs) }

// filter keeps the variables that one of the lists selects. An exclusion applies only to its own list.
func filter(env []string, allowed ...[]string) []string {
	lists := append([][]string{strings.Fields(alwaysInherited)}, allowed...)
	return slices.DeleteFunc(slices.Clone(env), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return !slices.ContainsFunc(lists, func(patterns []string) bool { return wildcard.Selects(patterns, name) })
	})
}
