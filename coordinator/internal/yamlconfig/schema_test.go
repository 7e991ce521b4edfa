package yamlconfig

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/protocol"
)

var update = flag.Bool("update", false, "rewrite the JSON Schema")

const (
	repository = "../../../"
	schemaFile = repository + "docs/nadle.schema.json"
)

type object = map[string]any

// schemaOf gives a shape's JSON Schema, in which a shape of named is a reference.
func schemaOf(s *shape, named map[*shape]object) object {
	if reference, ok := named[s]; ok {
		return object{"allOf": []any{reference}}
	}
	switch s.kind {
	case kindText:
		if s.choices != nil {
			return object{"enum": s.choices}
		}
		if s.least > 0 {
			return object{"$ref": "#/definitions/word"}
		}
		return object{"type": []string{"string", "number", "boolean"}}
	case kindInteger:
		return object{"type": "integer", "minimum": s.least}
	case kindBoolean:
		return object{"type": "boolean"}
	case kindList:
		return object{"type": "array", "items": schemaOf(s.item, named)}
	case kindEither:
		if reflect.DeepEqual(s, some(word())) {
			return object{"$ref": "#/definitions/words"}
		}
		var forms []any
		for _, form := range s.forms {
			forms = append(forms, schemaOf(form, named))
		}
		return object{"anyOf": forms}
	case kindMapping:
		return mappingSchema(s, named)
	}
	return object{}
}

func mappingSchema(s *shape, named map[*shape]object) object {
	if s.item != nil {
		return object{"type": "object", "additionalProperties": schemaOf(s.item, named)}
	}
	properties := object{}
	schema := object{"type": "object", "additionalProperties": false, "properties": properties}
	for _, m := range s.members {
		property := schemaOf(m.shape, named)
		property["description"], properties[m.name] = m.doc, property
		if m.required {
			schema["required"] = append(as[[]string](schema["required"]), m.name)
		}
	}
	if s.spare != "" {
		schema["patternProperties"] = object{"^" + s.spare: object{}}
	}
	return schema
}

func generateSchema() object {
	l := newLayout()
	property := func(schema object, name string) object { return schema["properties"].(object)[name].(object) }
	wordReference := schemaOf(word(), nil)
	definitions := object{
		"word":  object{"type": []string{"string", "number", "boolean"}, "minLength": 1},
		"words": object{"anyOf": []any{wordReference, object{"type": "array", "items": wordReference}}},
	}
	task := schemaOf(l.task, nil)
	task["type"] = []string{"object", "null"}
	var conditions []any
	for _, builtin := range l.builtins {
		run := property(task, "run")
		run["anyOf"] = append(run["anyOf"].([]any), object{"const": builtin.name, "description": builtin.doc})
		conditions = append(conditions, object{
			"if":   object{"required": []string{"run"}, "type": "object", "properties": object{"run": object{"const": builtin.name}}},
			"then": object{"required": []string{"options"}, "properties": object{"options": schemaOf(builtin.shape, nil)}},
		})
	}
	task["allOf"], definitions["task"] = conditions, task

	schema := schemaOf(l.config, map[*shape]object{l.task: {"$ref": "#/definitions/task"}})
	property(schema, "tasks")["propertyNames"] = object{"pattern": "^[A-Za-z]([A-Za-z0-9-]*[A-Za-z0-9])?$"}
	fields := object{}
	for _, m := range sharedFields() {
		fields[m.name] = object{"anyOf": []any{object{"$ref": "#/definitions/task/properties/" + m.name}, object{"type": "null"}}}
	}
	property(schema, "scripts")["additionalProperties"] = object{"type": []string{"object", "null"}, "additionalProperties": false, "properties": fields}
	schema["$schema"], schema["title"], schema["definitions"] = "http://json-schema.org/draft-07/schema#", "nadle.config.yaml", definitions
	return schema
}

func TestSchemaFollowsTheParser(t *testing.T) {
	want, err := json.MarshalIndent(generateSchema(), "", "  ")
	if err != nil {
		t.Fatal(err)
	}
	// What holds nothing nested goes on one line.
	want = regexp.MustCompile(`(?m)[\[{]\n(?:.*[^\[{\n]\n)*? *[\]}],?$`).ReplaceAllFunc(append(want, '\n'), func(flat []byte) []byte {
		return bytes.Join(bytes.Fields(flat), []byte(" "))
	})
	if *update {
		if err := os.WriteFile(schemaFile, want, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if readFile(t, schemaFile) != string(want) {
		t.Error("the schema is out of date; run this test with -update")
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func names(members []member) (all []string) {
	for _, m := range members {
		all = append(all, m.name)
	}
	return all
}

func TestKeysAreThoseOfAScriptConfig(t *testing.T) {
	l := newLayout()
	// declared returns the members of a module's interfaces whose names match.
	declared := func(module, name string) (members []string) {
		source := readFile(t, repository+"tasks/script/nadle/"+module+".ts")
		for _, body := range regexp.MustCompile(`(?s)interface `+name+` [^\n]*\n(.*?)\n}`).FindAllStringSubmatch(source, -1) {
			for _, match := range regexp.MustCompile(`readonly (\w+)\??:`).FindAllStringSubmatch(body[1], -1) {
				members = append(members, match[1])
			}
		}
		return members
	}
	same := func(what string, got, want []string) {
		t.Helper()
		got, want = slices.Compact(slices.Sorted(slices.Values(got))), slices.Compact(slices.Sorted(slices.Values(want)))
		if !slices.Equal(got, want) {
			t.Errorf("%s:\nin YAML       %v\nin TypeScript %v", what, got, want)
		}
	}
	same("fields", names(l.task.members), append(declared("task", "TaskConfiguration"), "run", "options"))
	same("options", names(options()), declared("configure", `Nadle\w+Options`))

	var types, typeOptions []string
	for _, match := range regexp.MustCompile(`export const (\w+Task) `).FindAllStringSubmatch(readFile(t, repository+"tasks/script/nadle/builtins.ts"), -1) {
		types = append(types, match[1])
	}
	same("built-ins", names(l.builtins), types)
	for _, builtin := range l.builtins {
		typeOptions = append(typeOptions, names(builtin.shape.members)...)
	}
	// These are kept for older configs, and say nothing that the others cannot.
	same("their options", append(typeOptions, "to", "glob", "preserveRoot"), declared("builtins", `\w+Options`))

	for field := range reflect.TypeFor[protocol.Supervision]().Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); !slices.Contains(names(options()), name) {
			t.Errorf("no key for the limit %s", name)
		}
	}
}
