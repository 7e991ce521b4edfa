// Package dotenv reads the .env files of Node projects.
//
// Invariants:
//   - A file without references gives what npm's dotenv gives. joho/godotenv does not: it refuses a file with a
//     stray line or a hyphen in a name, keeps backticks, and turns "C:\tmp" into C:tmp and pa$WORD into pa.
//   - A reference to a variable that is not set stays as it was written.
package dotenv

import (
	"regexp"
	"strings"
	"sync"
)

// Variable is one assignment.
type Variable struct {
	Name, Value string
	// literal is true for a value in single quotes, in which $ means nothing.
	literal bool
}

var (
	// assignment matches at the start of a line. A quoted value may have several lines, and counts as quoted only if
	// nothing but a comment follows it.
	assignment = sync.OnceValue(func() *regexp.Regexp {
		quoted := func(q string) string { return q + `(?:\\` + q + `|[^` + q + `])*` + q }
		return regexp.MustCompile(`\A[ \t]*(?:export[ \t]+)?([\w.-]+)(?:[ \t]*=|:[ \t])[ \t]*` +
			`(` + quoted(`'`) + `|` + quoted(`"`) + `|` + quoted("`") + `|[^#\n]*)[ \t]*(?:#.*)?(?:\n|\z)`)
	})
	reference = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\\\$|\$([A-Za-z_]\w*)|\$\{(\w+)(?:(:?-)((?:[^{}]|\{\w+\})*))?\}`)
	})
)

// Parse returns a file's assignments, and the numbers of the lines that are neither one nor a comment.
func Parse(text string) (variables []Variable, ignored []int) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	for number := 1; text != ""; {
		match := assignment().FindStringSubmatch(text)
		if match != nil && !strings.Contains(match[0], "\x00") {
			variables = append(variables, unquote(match[1], strings.TrimSpace(match[2])))
			text, number = text[len(match[0]):], number+strings.Count(match[0], "\n")
			continue
		}
		line, rest, _ := strings.Cut(text, "\n")
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			ignored = append(ignored, number)
		}
		text, number = rest, number+1
	}
	return variables, ignored
}

func unquote(name, value string) Variable {
	if len(value) < 2 || value[0] != value[len(value)-1] || !strings.ContainsAny(value[:1], "'\"`") {
		return Variable{Name: name, Value: value}
	}
	quote, inner := value[0], value[1:len(value)-1]
	if quote == '"' {
		inner = strings.NewReplacer(`\n`, "\n", `\r`, "\r").Replace(inner)
	}
	return Variable{name, inner, quote == '\''}
}

// Expand returns the value with $NAME, ${NAME} and ${NAME:-default} replaced, as Vite and Next.js do.
func (v Variable) Expand(lookUp func(name string) (string, bool)) string {
	if v.literal || !strings.Contains(v.Value, "$") {
		return v.Value
	}
	return reference().ReplaceAllStringFunc(v.Value, func(written string) string {
		if written == `\$` {
			return "$"
		}
		parts := reference().FindStringSubmatch(written)
		value, set := lookUp(parts[1] + parts[2])
		switch operator := parts[3]; {
		case operator == ":-" && value == "", operator == "-" && !set:
			return Variable{Value: parts[4]}.Expand(lookUp)
		case set:
			return value
		}
		return written
	})
}
