package tasklog

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// minValue is the length from which a variable's value is hidden. Shorter ones occur in ordinary words.
const minValue = 8

// variable is a value from the environment, or a part of one that a task may print by itself.
type variable struct {
	name  string
	value []byte
}

// variablesOf returns the values that are not to be stored, longest first, since one may hold another.
func variablesOf(env []string) (variables []variable) {
	for _, pair := range env {
		name, value, _ := strings.Cut(pair, "=")
		if len(value) < minValue || isPublic(name) {
			continue
		}
		for _, part := range append(strings.Split(value, "\n"), passwordOf(value)) {
			if part = strings.TrimSpace(part); len(part) >= minValue {
				variables = append(variables, variable{name, []byte(part)})
			}
		}
	}
	slices.SortStableFunc(variables, func(a, b variable) int { return len(b.value) - len(a.value) })
	return variables
}

// isPublic picks the variables that describe the terminal, the user or the package, whose values ordinary output holds.
func isPublic(name string) bool {
	switch name {
	case "NODE_ENV", "USER", "LOGNAME", "HOSTNAME", "LANG", "TERM", "COLORTERM", "TZ", "npm_command":
		return true
	}
	hasPrefix := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
	return slices.ContainsFunc([]string{"LC_", "npm_package_", "npm_lifecycle_"}, hasPrefix) && !namesCredential(name)
}

// passwordOf returns the password in a URL such as postgres://user:password@host, or "".
func passwordOf(value string) string {
	_, rest, _ := strings.Cut(value, "://")
	_, password, _ := strings.Cut(rest[:max(strings.LastIndex(rest, "@"), 0)], ":")
	return password
}

// occurring returns the variables whose values a text holds. It leaves out the path of something that exists, such as
// $HOME, since a log is of little use without its paths.
func occurring(variables []variable, text []byte) (found []variable) {
	for _, v := range variables {
		if bytes.Contains(text, v.value) && !exists(string(v.value)) {
			found = append(found, v)
		}
	}
	return found
}

func exists(path string) bool {
	if !filepath.IsAbs(path) {
		return false
	}
	_, err := os.Lstat(path)
	return err == nil
}

// MaskEnvironment keeps the task's environment out of the log. The value of a variable that is named like a credential
// becomes ***. Any other becomes ${NAME}, unless it is a param: that was typed, as arguments are.
func (l *Log) MaskEnvironment(env []string, params map[string]protocol.Param) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.variables = slices.DeleteFunc(variablesOf(env), func(v variable) bool {
		_, isParam := params[v.name]
		return isParam && !namesCredential(v.name)
	})
	for _, v := range l.variables {
		if namesCredential(v.name) {
			l.masks.Add(string(v.value))
		}
	}
}

func namesCredential(name string) bool {
	name = strings.ToUpper(name)
	if strings.HasSuffix(name, "_FILE") || strings.HasSuffix(name, "_PATH") {
		return false
	}
	return strings.Contains(name, "SECRET") || slices.ContainsFunc(strings.Split(name, "_"), func(word string) bool {
		return word == "PASS" || slices.ContainsFunc([]string{"TOKEN", "KEY", "PASSWORD", "PASSPHRASE", "CREDENTIALS"},
			func(end string) bool { return strings.HasSuffix(word, end) })
	})
}
