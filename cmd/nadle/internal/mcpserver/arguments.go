package mcpserver

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/taskparam"
)

// selectors are values of --filter. A client gives one, or a list.
type selectors []string

func (s *selectors) UnmarshalJSON(data []byte) error {
	var one string
	if json.Unmarshal(data, &one) != nil {
		return json.Unmarshal(data, (*[]string)(s))
	}
	if one != "" {
		*s = selectors{one}
	}
	return nil
}

// baseRef is --affected. A client gives a git ref, or true for the default one.
type baseRef struct {
	wanted bool
	ref    string
}

func (b *baseRef) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, &b.ref) != nil {
		return json.Unmarshal(data, &b.wanted)
	}
	b.wanted = b.ref != ""
	return nil
}

// params are the values of a task's params, by name.
type params map[string]string

// command is what one call adds to a child's command line.
type command struct {
	flags []string
	// tasks are names, params their NAME=VALUE words, and arguments the words after "--".
	tasks     []string
	params    params
	arguments []string
}

// set adds a flag, unless its value is empty.
func (c *command) set(name, value string) {
	if value != "" {
		c.flags = append(c.flags, "--"+name+"="+value)
	}
}

// narrow adds --filter and --affected.
func (c *command) narrow(filter selectors, affected baseRef) {
	for _, selector := range filter {
		c.flags = append(c.flags, "--filter="+selector)
	}
	if affected.wanted && affected.ref == "" {
		c.flags = append(c.flags, "--affected")
	}
	c.set("affected", affected.ref)
}

// words returns the command line. The last flag has its value attached, so that no flag takes a name for its value.
func (c *command) words(serverFlags []string) ([]string, error) {
	words := slices.Concat(serverFlags, c.flags, []string{"--brief=true", "--exact=true"})
	for _, name := range c.tasks {
		if err := checkName(name); err != nil {
			return nil, err
		}
		words = append(words, name)
	}
	for _, name := range slices.Sorted(maps.Keys(c.params)) {
		if !taskparam.ValidName(name) {
			return nil, fmt.Errorf("%.100q is not the name of a param.", name)
		}
		words = append(words, name+"="+c.params[name])
	}
	if len(c.arguments) > 0 {
		words = slices.Concat(words, []string{"--"}, c.arguments)
	}
	if slices.ContainsFunc(words, func(word string) bool { return strings.Contains(word, "\x00") }) {
		return nil, errors.New("An argument holds a NUL character, which a command line cannot carry.")
	}
	return words, nil
}

// checkName refuses what a command line would read as a flag or as a param's value.
func checkName(name string) error {
	if name == "" || name[0] == '-' || strings.Contains(name, "=") {
		return fmt.Errorf("%.100q is not the name of a task. Flags and params are arguments of their own.", name)
	}
	return nil
}
