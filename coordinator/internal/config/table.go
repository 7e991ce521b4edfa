package config

import (
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// option is one row of the table. Its flag and its variable are spelled from its
// name: cancelGrace, --cancel-grace, NADLE_CANCEL_GRACE.
type option struct {
	name     string
	set      setter
	variable bool
	// trusted is an option that the repository may not choose under --sandbox.
	trusted bool
	// secret keeps a bad value out of the error, since it may hold a password.
	secret bool
	// flagOnly, if set, is what configure() is told to use instead.
	flagOnly string
	// yieldsTo names an earlier row that sets the same field, and whose flag wins over this row in configure().
	yieldsTo string
}

// setter stores a value, which is decoded JSON or typed. If the value does not
// fit, it returns what it expected instead.
type setter func(value any) (expected string)

// typed is the text of a flag or a variable, which stands for a value of any type.
type typed string

func table(o *protocol.Options, processors int, reporters []string) []option {
	return []option{
		{name: "cache", set: boolean(&o.Cache)},
		{name: "force", set: boolean(&o.Force), flagOnly: "the flag --force"},
		{name: "footer", set: boolean(&o.Footer)},
		{name: "parallel", set: boolean(&o.Parallel)},
		{name: "implicitDependencies", set: boolean(&o.ImplicitDependencies)},
		{name: "cacheDir", set: nonEmpty(&o.CacheDir), trusted: true},
		{name: "maxCacheEntries", set: integer(&o.MaxCacheEntries, 1)},
		{name: "maxCacheSize", set: size(&o.MaxCacheSize), variable: true, trusted: true},
		{name: "maxCacheAge", set: age(&o.MaxCacheAge), variable: true, trusted: true},
		{name: "worktreeCache", set: boolean(&o.WorktreeCache), variable: true},
		{name: "logLevel", set: oneOf(&o.LogLevel, "error", "log", "info", "debug")},
		{name: "reporter", set: reporter(&o.Reporter, reporters)},
		{name: "minWorkers", set: workers(processors, func(n int) { o.MinWorkers = min(n, processors) })},
		{name: "maxWorkers", set: workers(processors, func(n int) {
			o.MaxWorkers, o.WantedWorkers = min(n, processors), 0
			if n > processors {
				o.WantedWorkers = n
			}
		})},
		{name: "concurrency", yieldsTo: "maxWorkers",
			set: workers(processors, func(n int) { o.MaxWorkers, o.WantedWorkers = n, 0 })},
		{name: "alias", set: alias},
		{name: "shortcuts", set: shortcuts},
		{name: "continue", set: continuing(o)},
		{name: "exact", set: boolean(&o.Exact)},
		{name: "outputStyle", set: oneOf(&o.OutputStyle, "stream", "prefixed", "grouped")},
		{name: "replayLogs", set: boolean(&o.ReplayLogs)},
		{name: "ui", set: optionalBoolean(&o.UI)},

		{name: "remoteCache", set: webAddress(&o.URL), variable: true, trusted: true, secret: true},
		{name: "remoteCacheTeam", set: nonEmpty(&o.Team), variable: true, trusted: true},
		{name: "remoteCacheTimeout", variable: true, trusted: true,
			set: timeIn(time.Second, "seconds", integer(&o.StallSeconds, 1))},
		{name: "remoteCacheReadOnly", set: boolean(&o.ReadOnly), variable: true, trusted: true},
		{name: "remoteCacheUploadSandboxed", set: boolean(&o.UploadSandboxed),
			flagOnly: "the flag --remote-cache-upload-sandboxed"},
		{name: "remoteCacheToken", flagOnly: "the variable NADLE_REMOTE_CACHE_TOKEN"},
		{name: "sandbox", flagOnly: "the flag --sandbox, or a task's sandbox field"},
		{name: "limits", flagOnly: "the --limit flags, or a task's limits field"},

		{name: "cancelGrace", variable: true, set: func(value any) string {
			expected := duration(&o.CancelGrace, 0)(value)
			o.StopGrace = o.CancelGrace
			return expected
		}},
		{name: "heartbeatInterval", set: duration(&o.HeartbeatInterval, 1), variable: true},
		{name: "silenceTimeout", set: duration(&o.SilenceTimeout, 1), variable: true},
		{name: "outputPolicy", variable: true, set: oneOf(&o.OutputPolicy,
			protocol.OutputBlock, protocol.OutputDropNew, protocol.OutputDropOldest, protocol.OutputError)},
		{name: "outputBuffer", set: integer(&o.OutputBuffer, 1), variable: true},
		{name: "drainTimeout", set: duration(&o.DrainTimeout, 1), variable: true},
		{name: "promptTimeout", set: duration(&o.PromptTimeout, 1), variable: true},
		{name: "maxHostMemory", set: integer(&o.MaxHostMemory, 1), variable: true},
	}
}

func continuing(o *protocol.Options) setter {
	return func(value any) string {
		if o.OnlyRunning = value == "running" || value == typed("running"); o.OnlyRunning {
			value = true
		}
		if boolean(&o.Continue)(value) != "" {
			return `a boolean or "running"`
		}
		return ""
	}
}

func boolean(field *bool) setter {
	return func(value any) string {
		switch value {
		case true, typed("true"), typed("1"):
			*field = true
		case false, typed("false"), typed("0"):
			*field = false
		default:
			return "a boolean"
		}
		return ""
	}
}

// optionalBoolean leaves the field nil unless a source sets it.
func optionalBoolean(field **bool) setter {
	return func(value any) string {
		*field = new(bool)
		return boolean(*field)(value)
	}
}

func nonEmpty(field *string) setter {
	return func(value any) string {
		if *field = text(value); *field == "" {
			return "a non-empty string"
		}
		return ""
	}
}

// webAddress also accepts an empty string, which turns off what an earlier source set.
func webAddress(field *string) setter {
	return func(value any) string {
		*field = text(value)
		address, err := url.Parse(*field)
		valid := err == nil && address.Hostname() != "" && (address.Scheme == "http" || address.Scheme == "https")
		if valid || value == "" || value == typed("") {
			return ""
		}
		return "an http or https URL"
	}
}

func oneOf[T ~string](field *T, choices ...T) setter {
	return func(value any) string {
		if *field = T(text(value)); slices.Contains(choices, *field) {
			return ""
		}
		quoted := make([]string, len(choices))
		for i, choice := range choices {
			quoted[i] = strconv.Quote(string(choice))
		}
		return "one of " + strings.Join(quoted, ", ")
	}
}

func reporter(field *string, known []string) setter {
	return func(value any) string {
		if _, ok := value.(typed); ok {
			return nonEmpty(field)(value)
		}
		return oneOf(field, known...)(value)
	}
}

// integer accepts a whole number from least, which is 0 or 1. Its upper limit
// keeps every time and size that is derived from it clear of overflow.
func integer(field *int, least float64) setter {
	return func(value any) string {
		number, ok := value.(float64)
		if digits, isTyped := value.(typed); isTyped {
			number, ok = decimal(string(digits))
		}
		ok = ok && number == math.Trunc(number) && number >= least
		switch {
		case !ok && least == 0:
			return "a non-negative integer"
		case !ok:
			return "a positive integer"
		case number > math.MaxInt32:
			return fmt.Sprintf("an integer of at most %d", math.MaxInt32)
		}
		*field = int(number)
		return ""
	}
}

func workers(processors int, set func(count int)) setter {
	return func(value any) string {
		count, isNumber := value.(float64)
		_, isTyped := value.(typed)
		digits, isShare := strings.CutSuffix(text(value), "%")
		ok := isNumber
		if !isNumber {
			count, ok = decimal(digits)
		}
		if isShare {
			count = math.Round(count * float64(processors) / 100)
		}
		switch {
		case ok && count == math.Trunc(count) && (count >= 1 || isShare || isTyped):
			set(int(min(max(count, 1), math.MaxInt32)))
			return ""
		case isTyped:
			return "an integer or a percentage (e.g., 50%)"
		case isNumber:
			return "a positive integer or a percentage string"
		}
		return `a positive integer or a percentage string (e.g. "50%")`
	}
}

// alias only checks: the project applies the labels. A function arrives as an object of its answers.
func alias(value any) string {
	if _, ok := value.(map[string]any); !ok {
		return "an object or a function"
	}
	return ""
}

// shortcuts only checks: the coordinator expands them.
func shortcuts(value any) string {
	lines, ok := value.(map[string]any)
	for _, line := range lines {
		ok = ok && strings.TrimSpace(text(line)) != ""
	}
	if !ok {
		return "an object with a shell line for each name"
	}
	return ""
}

// text returns the characters of a string or a typed value, and "" for any other.
func text(value any) string {
	switch value := value.(type) {
	case string:
		return value
	case typed:
		return string(value)
	}
	return ""
}

// decimal parses digits with an optional fraction, and none of the other spellings that ParseFloat knows.
func decimal(digits string) (float64, bool) {
	number, err := strconv.ParseFloat(digits, 64)
	return number, err == nil && strings.Trim(digits, "0123456789.") == ""
}
