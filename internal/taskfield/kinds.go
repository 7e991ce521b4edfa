package taskfield

import (
	"reflect"
	"strings"

	"github.com/nadle-go/nadle/internal/shape"
)

// syntax is the language of a config.
type syntax int

const (
	yaml syntax = iota
	typeScript
)

func pick[T any](s syntax, inYAML, inTypeScript T) T { return [...]T{inYAML, inTypeScript}[s] }

// shapeOf says what each value of the `kind` tag means, for a member of type t.
func (s syntax) shapeOf(kind string, t reflect.Type) *shape.Shape {
	switch kind {
	case "text":
		return shape.Text()
	case "word":
		return shape.Word()
	case "words":
		return list(shape.Word())
	case "boolean":
		return shape.Boolean()
	case "positive":
		return shape.Positive()
	case "duration": // Milliseconds, which may also be written with a unit.
		return shape.Duration(shape.Positive())
	case "natural":
		return shape.Natural()
	case "amount": // A word or a number, which is stored as a string.
		return pick(s, shape.Word(), shape.Either("a string or a number", shape.Word(), &shape.Shape{Kind: shape.KindNumber}))
	case "pattern": // A text or a regular expression, which is stored between slashes.
		pattern := &shape.Shape{Kind: shape.KindPattern}
		return pick(s, shape.Word(), shape.Either("a string or a RegExp", shape.Word(), pattern))
	case "object": // A struct, or a pointer to one, whose members have tags of their own.
		return s.object(t)
	case "objects": // A map from names of the user's choice to such structs.
		return mapOf(s.object(t.Elem()))
	case "switch": // A pointer to such a struct. True gives an empty one, and false none.
		return s.switchOf(s.object(t))
	case "names":
		return pick(s, list(shape.Word()), expecting(list(shape.Text()), "a task's name or an array of names"))
	case "variables":
		expected := pick(s, "a mapping", "an object of strings, numbers and booleans")
		return &shape.Shape{Kind: shape.KindVariables, Expected: expected, Item: shape.Text()}
	case "inputs":
		const expected = "Inputs.files(), Inputs.dirs(), Inputs.git() or Inputs.env()"
		return pick(s, yamlInputs(), declarations(expected, "file", "dir", "env", "git"))
	case "outputs":
		return pick(s, yamlOutputs(), declarations("Outputs.files() or Outputs.dirs()", "file", "dir"))
	case "condition":
		line := converting(shape.Word(), func(line any) any { return map[string]any{"line": line} })
		function := &shape.Shape{Kind: shape.KindFunction, Expected: "a function"}
		return pick(s, line, converting(function, func(any) any { return map[string]any{} }))
	case "isolation":
		choice := converting(shape.OneOf("shared", "fresh"), func(value any) any { return value == "fresh" })
		return expecting(choice, pick(s, choice.Expected, `"shared" or "fresh"`))
	case "limits":
		return expecting(s.object(t), pick(s, "a mapping", `{ memory: "200MB", cpu: "30s", processes: 64 }, or a part of it`))
	}
	panic("there is no kind of task field named " + kind)
}

func expecting(s *shape.Shape, expected string) *shape.Shape {
	s.Expected = expected
	return s
}

func converting(s *shape.Shape, convert func(value any) any) *shape.Shape {
	s.Convert = convert
	return s
}

// list is one item or several, and is always stored as a list.
func list(item *shape.Shape) *shape.Shape {
	return converting(shape.Some(item), func(value any) any { return items(value) })
}

func items(value any) []any {
	if several, ok := value.([]any); ok {
		return several
	}
	return []any{value}
}

func (s syntax) object(t reflect.Type) *shape.Shape {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	table := s.table(t)
	object := converting(shape.Record(), func(value any) any { return table.Convert(value) })
	for _, field := range table {
		object.Members = append(object.Members, field.Member)
	}
	return expecting(object, "{ "+strings.Join(shape.Names(object.Members), ", ")+" }")
}

func (s syntax) switchOf(object *shape.Shape) *shape.Shape {
	either := shape.Either(pick(s, "true, false or ", "a boolean, or ")+object.Expected, shape.Boolean(), object)
	return converting(either, func(value any) any {
		if value == false {
			return nil
		}
		return object.Convert(value)
	})
}

func mapOf(item *shape.Shape) *shape.Shape {
	return converting(shape.MapOf(item), func(values any) any {
		converted := map[string]any{}
		for name, value := range entries(values) {
			converted[name] = convert(item, value)
		}
		return converted
	})
}
