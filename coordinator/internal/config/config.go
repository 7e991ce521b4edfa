// Package config merges a run's options.
//
// Invariants:
//   - Later sources win: defaults, configure(), the environment, flags.
//   - Every source is checked by the same row of one table, even when a later source overrides it.
//   - Under --sandbox, configure() has no say in where results are kept or sent.
//   - The worker counts are at least 1, and the minimum is at most the maximum. Only concurrency can set more
//     workers than there are processors.
package config

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/nadle-go/nadle/internal/cpus"
	"github.com/nadle-go/nadle/protocol"
)

// Sources are all that the options depend on.
type Sources struct {
	// Root is the project's absolute path.
	Root string
	// Configured is the argument of configure(), and Reporters are the names of the plugins' reporters.
	Configured map[string]json.RawMessage
	Reporters  []string
	Getenv     func(string) string
	// Flags holds the flags that were given, by their names in configure().
	Flags map[string]any
	// Terminal says whether standard output is a terminal.
	Terminal bool
	// Bare says that the root has no package.json, and so no node_modules.
	Bare bool
	// Sandbox and Limits come from the command line alone.
	Sandbox *protocol.Allowance
	Limits  protocol.Limits
}

// Resolve merges the sources. A reporter that a flag names is left to
// CheckReporter, since the options are also needed before plugins are known.
func Resolve(sources Sources) (protocol.Options, error) {
	processors, err := countProcessors(sources.Getenv)
	if err != nil {
		return protocol.Options{}, err
	}
	options := protocol.Options{
		Cache:                true,
		CacheDir:             "node_modules/.cache/nadle",
		MaxCacheEntries:      5,
		MaxCacheSize:         10 << 30,
		MaxCacheAge:          (30 * day).Milliseconds(),
		WorktreeCache:        true,
		Footer:               sources.Terminal && !InCI(sources.Getenv),
		ImplicitDependencies: true,
		LogLevel:             "log",
		Reporter:             "default",
		MinWorkers:           max(processors-1, 1),
		MaxWorkers:           max(processors-1, 1),
		StopGrace:            5_000,
		Supervision:          protocol.DefaultSupervision(),
		RemoteCache:          protocol.RemoteCache{StallSeconds: 30},
		OutputStyle:          "stream",
		Sandbox:              sources.Sandbox,
		Limits:               sources.Limits,
	}
	if sources.Bare {
		options.CacheDir = ".nadle"
	}
	if _, err := options.Limits.Parse(); err != nil {
		return protocol.Options{}, protocol.Failf(protocol.NadleError, "The command line has %v.", err)
	}
	for _, row := range table(&options, processors, reporters(sources.Reporters)) {
		if err := row.merge(sources); err != nil {
			return protocol.Options{}, err
		}
	}
	options.MinWorkers = min(options.MinWorkers, options.MaxWorkers)
	if !filepath.IsAbs(options.CacheDir) {
		options.CacheDir = filepath.Join(sources.Root, options.CacheDir)
	}
	options.CacheDir = filepath.Clean(options.CacheDir)
	return options, nil
}

func (o option) merge(sources Sources) error {
	_, outranked := sources.Flags[o.yieldsTo]
	if raw, ok := sources.Configured[o.name]; ok && !outranked && (!o.trusted || sources.Sandbox == nil) {
		if o.flagOnly != "" {
			return protocol.Failf(protocol.ConfigurationError, "A config cannot set `%s`. Use %s.", o.name, o.flagOnly)
		}
		var value any
		// What does not decode stays nil, which no option accepts.
		_ = json.Unmarshal(raw, &value)
		if expected := o.set(value); expected != "" {
			var received bytes.Buffer
			_ = json.Compact(&received, raw)
			return protocol.Failf(protocol.ConfigurationError,
				"Invalid value for `%s`: expected %s, received %s.", o.name, expected, o.shown(received.String()))
		}
	}
	if o.variable {
		name := "NADLE_" + strings.ToUpper(separate(o.name, '_'))
		if value := strings.TrimSpace(sources.Getenv(name)); value != "" {
			if expected := o.set(typed(value)); expected != "" {
				return invalidVariable(name, expected, o.shown(value))
			}
		}
	}
	if value, ok := sources.Flags[o.name]; ok && o.set != nil {
		return o.setFlag(value)
	}
	return nil
}

func (o option) setFlag(value any) error {
	text := fmt.Sprint(value)
	if expected := o.set(typed(text)); expected != "" {
		return protocol.Failf(protocol.NadleError,
			"Invalid value for --%s. Expect to be %s. Got: %s", separate(o.name, '-'), expected, o.shown(text))
	}
	return nil
}

func (o option) shown(value string) string {
	if o.secret {
		return Redact(value)
	}
	return value
}

// Redact hides the user and password of a URL, even of one that does not parse.
func Redact(address string) string {
	end := strings.LastIndexByte(address, '@')
	if end < 0 {
		return address
	}
	if scheme, _, found := strings.Cut(address[:end], "://"); found {
		return scheme + "://***" + address[end:]
	}
	return "***" + address[end:]
}

// CheckFlag returns the usage error, if any, for a flag's value. The flag goes by its name in configure().
func CheckFlag(name string, value any) error {
	for _, row := range table(new(protocol.Options), 1, nil) {
		if row.name == name && row.set != nil {
			return row.setFlag(value)
		}
	}
	return nil
}

// CheckReporter refuses a name that is neither built in nor among the plugins'.
func CheckReporter(name string, plugins []string) error {
	if known := reporters(plugins); !slices.Contains(known, name) {
		return protocol.Failf(protocol.ConfigurationError,
			"Unknown reporter \"%s\". Available reporters: %s.", name, strings.Join(known, ", "))
	}
	return nil
}

func reporters(plugins []string) []string {
	return append([]string{"default", "agent"}, plugins...)
}

// InCI reports whether the environment is that of a continuous integration service.
func InCI(getenv func(string) string) bool {
	if value := getenv("CI"); value != "" {
		return value != "0" && !strings.EqualFold(value, "false")
	}
	// These services do not all set CI.
	return slices.ContainsFunc([]string{
		"GITHUB_ACTIONS", "GITLAB_CI", "BUILDKITE", "CIRCLECI", "JENKINS_URL", "TEAMCITY_VERSION",
		"TF_BUILD", "CODEBUILD_BUILD_ARN",
	}, func(name string) bool { return getenv(name) != "" })
}

func countProcessors(getenv func(string) string) (int, error) {
	const name = "NADLE_MAX_WORKERS"
	value := strings.TrimSpace(getenv(name))
	if value == "" {
		return cpus.Count(), nil
	}
	count, err := strconv.Atoi(value)
	if err != nil || count < 1 {
		return 0, invalidVariable(name, "a positive integer", value)
	}
	return count, nil
}

func invalidVariable(name, expected, value string) error {
	return protocol.Failf(protocol.ConfigurationError,
		"Invalid value for %s: expected %s, received %q.", name, expected, value)
}

// separate turns a camelCase name into lower-case words.
func separate(name string, separator rune) string {
	var words strings.Builder
	for _, r := range name {
		if unicode.IsUpper(r) {
			words.WriteRune(separator)
		}
		words.WriteRune(unicode.ToLower(r))
	}
	return words.String()
}
