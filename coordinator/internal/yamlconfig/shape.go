package yamlconfig

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/shape"
)

// maxInteger replaces any larger integer, which means the same in practice and would overflow a duration.
const maxInteger = 1 << 40

// mapping keeps the order of the file.
type mapping []entry

// entry holds nil, a string, an int, a float64, a bool, a []any or a mapping.
type entry struct {
	key, node *yaml.Node
	value     any
}

func (m mapping) find(key string) entry {
	for _, e := range m {
		if e.key.Value == key {
			return e
		}
	}
	return entry{}
}

// All lets package taskfield range over the keys and their values.
func (m mapping) All(yield func(string, any) bool) {
	for _, e := range m {
		if !yield(e.key.Value, e.value) {
			return
		}
	}
}

// MarshalJSON keeps the order, which a plugin may care about.
func (m mapping) MarshalJSON() ([]byte, error) {
	members := make([][]byte, len(m))
	for i, e := range m {
		members[i] = slices.Concat(encode(e.key.Value), []byte(":"), encode(e.value))
	}
	return slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}")), nil
}

// encode takes only values that JSON can hold.
func encode(value any) json.RawMessage {
	text, _ := json.Marshal(value)
	return text
}

// formOf returns the shape that a node is meant to have, if it fits one.
func formOf(s *shape.Shape, node *yaml.Node) (form *shape.Shape, fits bool) {
	switch s.Kind {
	case shape.KindText, shape.KindDuration:
		return s, node.Kind == yaml.ScalarNode && !isNull(node)
	case shape.KindInteger:
		return s, node.Tag == "!!int"
	case shape.KindBoolean:
		return s, node.Tag == "!!bool"
	case shape.KindList:
		return s, node.Kind == yaml.SequenceNode
	case shape.KindMapping, shape.KindVariables:
		return s, node.Kind == yaml.MappingNode
	case shape.KindEither:
		for _, form := range s.Forms {
			if found, fits := formOf(form, node); fits {
				return found, true
			}
		}
		return s, false
	}
	return s, true
}

// read checks a node, which messages call name, and returns its value.
func read(s *shape.Shape, node *yaml.Node, name string) (any, error) {
	form, fits := formOf(s, node)
	if !fits {
		return nil, mismatch(s, node, name)
	}
	switch form.Kind {
	case shape.KindText:
		if form.Choices != nil && !slices.Contains(form.Choices, node.Value) ||
			strings.Contains(node.Value, "\x00") || len(node.Value) < form.Least {
			return nil, mismatch(form, node, name).withHint(graph.Suggest(node.Value, form.Choices))
		}
		return node.Value, nil
	case shape.KindInteger:
		var number float64
		// The library would read 010 as eight.
		if node.Decode(&number) != nil || number < float64(form.Least) || isOctal(node.Value) {
			return nil, mismatch(form, node, name)
		}
		return int(min(number, maxInteger)), nil
	case shape.KindDuration:
		length, ok := shape.Milliseconds(node.Value)
		if !ok || length < int64(form.Least) {
			return nil, mismatch(form, node, name)
		}
		return int(min(length, maxInteger)), nil
	case shape.KindBoolean:
		return strings.EqualFold(node.Value, "true"), nil
	case shape.KindList:
		return readList(form, node, name)
	case shape.KindMapping:
		return readMapping(form, node, name)
	case shape.KindVariables:
		return readVariables(form, node, name)
	}
	return readData(form, node, name)
}

// readList takes a list within a list for its items, which is how the list of an anchor is extended.
func readList(s *shape.Shape, node *yaml.Node, name string) ([]any, error) {
	items := make([]any, 0, len(node.Content))
	for _, child := range node.Content {
		if _, fits := formOf(s.Item, child); !fits && child.Kind == yaml.SequenceNode {
			inner, err := readList(s, child, name)
			if err != nil {
				return nil, err
			}
			items = append(items, inner...)
			continue
		}
		item, err := read(s.Item, child, name)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

func isOctal(digits string) bool {
	return len(digits) > 1 && digits[0] == '0' && strings.Trim(digits, "0123456789") == ""
}

func mismatch(s *shape.Shape, node *yaml.Node, name string) *fault {
	got := quote(node.Value)
	switch {
	case node.Kind == yaml.SequenceNode:
		got = "a list"
	case node.Kind == yaml.MappingNode:
		return faultAt(node, "%s must be %s, not a mapping", subject(name), s.Expected).withHint(quoteHint)
	case isNull(node):
		got = "empty"
	}
	return faultAt(node, "%s must be %s, not %s", subject(name), s.Expected, got)
}

func subject(name string) string { return cmp.Or(name, "the config") }

func readMapping(s *shape.Shape, node *yaml.Node, name string) (mapping, error) {
	entries := make(mapping, 0, len(node.Content)/2)
	for i := 0; i < len(node.Content); i += 2 {
		e, of := entry{key: node.Content[i], node: node.Content[i+1]}, s.Item
		for _, m := range s.Members {
			if m.Name == e.key.Value {
				of = m.Shape
			}
		}
		switch {
		case s.IgnoredPrefix != "" && strings.HasPrefix(e.key.Value, s.IgnoredPrefix):
			continue
		case of == nil:
			unknown := faultAt(e.key, "%s has no key %s", subject(name), quote(e.key.Value))
			return nil, unknown.withHint(suggestKey(s, e.key.Value))
		case !isNull(e.node):
			var err error
			if e.value, err = read(of, e.node, strings.TrimPrefix(name+"."+e.key.Value, ".")); err != nil {
				return nil, err
			}
		}
		entries = append(entries, e)
	}
	for _, m := range s.Members {
		if m.Required && entries.find(m.Name).value == nil {
			return nil, faultAt(node, "%s needs the key %s", subject(name), quote(m.Name))
		}
	}
	return entries, nil
}

func readVariables(s *shape.Shape, node *yaml.Node, name string) (pairs []string, err error) {
	variables, err := readMapping(s, node, name)
	for _, e := range variables {
		if e.key.Value == "" || strings.ContainsAny(e.key.Value, "=\x00") {
			return nil, faultAt(e.key, "%s cannot be the name of a variable", quote(e.key.Value))
		}
		if e.value != nil {
			pairs = append(pairs, e.key.Value+"="+as[string](e.value))
		}
	}
	return pairs, err
}

// foreignKeys are other task runners' names, which are too different for a guess by spelling.
var foreignKeys = map[string]string{
	"command": "run", "cmd": "run", "cmds": "run", "script": "run", "type": "run",
	"deps": "dependsOn", "dependencies": "dependsOn", "needs": "dependsOn",
	"cwd": "workingDir", "dir": "workingDir", "sources": "inputs", "generates": "outputs",
}

func suggestKey(s *shape.Shape, typed string) string {
	names := shape.Names(s.Members)
	plain := strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(typed))
	plain = cmp.Or(foreignKeys[plain], plain)
	if i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, plain) }); i >= 0 {
		return "Did you mean " + names[i] + "?"
	}
	if guess := graph.Suggest(typed, names); guess != "" {
		return guess
	}
	return "Its keys are " + strings.Join(names, ", ") + "."
}

func readData(s *shape.Shape, node *yaml.Node, name string) (any, error) {
	switch {
	case node.Kind == yaml.SequenceNode:
		return read(shape.ListOf(s), node, name)
	case node.Kind == yaml.MappingNode:
		return read(shape.MapOf(s), node, name)
	case isNull(node):
		return nil, nil
	case node.Tag == "!!bool":
		return read(shape.Boolean(), node, name)
	case node.Tag != "!!int" && node.Tag != "!!float" || isOctal(node.Value):
		return node.Value, nil
	}
	var number any
	err := node.Decode(&number)
	if float, _ := number.(float64); err != nil || math.IsInf(float, 0) || math.IsNaN(float) {
		return nil, faultAt(node, "%s must be a finite number, or be in quotes", name)
	}
	return number, nil
}
