package main

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/alecthomas/kong"

	"github.com/nadle-go/nadle/cmd/nadle/internal/mcpserver"
	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
)

// commandLine is the parsed arguments. Nadle accepts more spellings than kong,
// so a first pass rewrites every flag as --name=value and sets the rest aside.
type commandLine struct {
	flags
	parser *kong.Kong
	// tasks are the requested names, and passthrough the words after --.
	tasks, passthrough []string
	given              map[string]bool
	// refOrTask is the word after --affected, unless a task comes before it.
	refOrTask string
	// inShortcut says that a shortcut's line started this process.
	inShortcut bool
	// purpose and borrowed are set if the MCP server started this process.
	purpose  mcpserver.Purpose
	borrowed []protocol.RunningService
	// onlyRunning is set by --continue=running.
	onlyRunning bool

	// unread and rewritten are the input and the output of the first pass.
	unread, rewritten []string
}

func newCommandLine() *commandLine {
	c := &commandLine{given: map[string]bool{}}
	c.parser = newParser(&c.flags)
	return c
}

// parse returns the first usage error. The valid flags are set even then.
func (c *commandLine) parse(args []string) error {
	if i := slices.Index(args, "--"); i >= 0 {
		args, c.passthrough = args[:i], args[i+1:]
	}
	var first error
	for c.unread = args; len(c.unread) > 0; {
		word := c.shift()
		switch {
		case !isFlag(word):
			c.tasks = append(c.tasks, word)
		case strings.HasPrefix(word, "--"):
			first = cmp.Or(first, c.readLong(word[2:]))
		default:
			first = cmp.Or(first, c.readShort(word[1:]))
		}
	}
	c.inherit()
	_, err := c.parser.Parse(c.rewritten)
	if c.Brief && !c.given["reporter"] {
		c.Reporter, c.given["reporter"] = "agent", true
	}
	// A config's quieter level would hide the output that tells the cause.
	c.given["log-level"] = c.given["log-level"] || c.Brief
	if first = cmp.Or(first, err); first == nil {
		first = c.check()
	}
	if first != nil {
		// As a usage error it exits 1, whatever it would be in a config.
		return failf("%s", withoutCredentials(first.Error()))
	}
	return nil
}

// isFlag takes a negative number for a value, so that it gets its flag's own error.
func isFlag(word string) bool {
	return len(word) > 1 && word[0] == '-' && (word[1] < '0' || word[1] > '9')
}

func (c *commandLine) shift() string {
	word := c.unread[0]
	c.unread = c.unread[1:]
	return word
}

func (c *commandLine) valueFollows() bool { return len(c.unread) > 0 && !isFlag(c.unread[0]) }

func (c *commandLine) readLong(word string) error {
	spelling, value, attached := strings.Cut(word, "=")
	flag, negated := c.long(spelling)
	if flag == nil {
		return c.unknown(spelling)
	}
	return c.readValue(flag, negated, value, attached)
}

// readShort reads a group of letters such as -lm, whose last flag may have a value.
func (c *commandLine) readShort(letters string) error {
	for {
		letter, size := utf8.DecodeRuneInString(letters)
		flag := c.short(letter)
		if flag == nil {
			return c.unknown(string(letter))
		}
		letters = letters[size:]
		if letters == "" || letters[0] == '=' || !flag.IsBool() {
			return c.readValue(flag, false, strings.TrimPrefix(letters, "="), letters != "")
		}
		c.set(flag, "true")
	}
}

// long finds a flag by its name in either case style. Every switch has an
// opposite: --no-footer for --footer, and --cache for --no-cache.
func (c *commandLine) long(spelling string) (flag *kong.Flag, negated bool) {
	var kebab strings.Builder
	for _, r := range spelling {
		if unicode.IsUpper(r) {
			kebab.WriteByte('-')
		}
		kebab.WriteRune(unicode.ToLower(r))
	}
	name := kebab.String()
	for _, flag := range c.parser.Model.Flags {
		if flag.Name == name {
			return flag, false
		}
		if flag.IsBool() && (name == "no-"+flag.Name || flag.Name == "no-"+name) {
			return flag, true
		}
	}
	return nil, false
}

func (c *commandLine) short(letter rune) *kong.Flag {
	for _, flag := range c.parser.Model.Flags {
		if flag.Short == letter {
			return flag
		}
	}
	return nil
}

func (c *commandLine) unknown(spelling string) error {
	message := "Unknown argument: " + spelling
	// Kong knows which flags are near.
	if _, err := newParser(&flags{}).Parse([]string{"--" + spelling}); err != nil && len(spelling) > 2 {
		if _, near, found := strings.Cut(err.Error(), ", did you mean "); found {
			message += "\nDid you mean " + strings.ReplaceAll(near, `"`, "")
		}
	}
	return failf("%s", message)
}

func (c *commandLine) readValue(flag *kong.Flag, negated bool, value string, attached bool) error {
	if flag.IsBool() {
		return c.readSwitch(flag, negated, value, attached)
	}
	if !attached && c.valueFollows() {
		value = c.shift()
	}
	if flag.Name == "graph" {
		value = cmp.Or(value, flag.Default)
	}
	if flag.Name == "affected" && !attached {
		if len(c.tasks) == 0 {
			c.refOrTask = value
		}
		value = cmp.Or(value, coordinator.DefaultBase)
	}
	allowed := choices(flag)
	switch {
	case value == "" && flag.Name != "explain" && !greedy(flag):
		return failf("Missing value for --%s. Expected --%s %s.", flag.Name, flag.Name, flag.PlaceHolder)
	case allowed != nil && !slices.Contains(allowed, value):
		return invalidChoice(flag, value, allowed)
	case typeOf(flag) == "number":
		if length, isTime := shape.Milliseconds(value); isTime && flag.PlaceHolder == "MS" {
			value = strconv.FormatInt(length, 10)
		}
		n, err := strconv.Atoi(value)
		if err != nil {
			return failf("Invalid value for --%s. Expect to be an integer. Got: %s", flag.Name, value)
		}
		// Kong would read a leading zero as octal.
		value = strconv.Itoa(n)
	}
	if value != "" || !greedy(flag) {
		c.set(flag, value)
	}
	for greedy(flag) && c.valueFollows() {
		c.set(flag, c.shift())
	}
	return nil
}

func (c *commandLine) readSwitch(flag *kong.Flag, negated bool, value string, attached bool) error {
	allowed := []string{"true", "false"}
	if !attached {
		value = "true"
		if c.valueFollows() && slices.Contains(allowed, c.unread[0]) {
			value = c.shift()
		}
	}
	if flag.Name == "continue" && !negated {
		allowed = append(allowed, "running")
		if c.onlyRunning = value == "running"; c.onlyRunning {
			value = "true"
		}
	}
	if !slices.Contains(allowed, value) {
		return invalidChoice(flag, value, allowed)
	}
	c.set(flag, strconv.FormatBool((value == "true") != negated))
	return nil
}

func (c *commandLine) set(flag *kong.Flag, value string) {
	c.given[flag.Name] = true
	c.rewritten = append(c.rewritten, "--"+flag.Name+"="+value)
}

func invalidChoice(flag *kong.Flag, value string, allowed []string) error {
	choices := strings.Join(allowed, `", "`)
	return failf("Invalid values:\n  Argument: %s, Given: %q, Choices: \"%s\"", flag.Name, value, choices)
}

func failf(format string, args ...any) error {
	return protocol.Failf(protocol.NadleError, format, args...)
}
