package yamlconfig

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/taskfield"
)

var update = flag.Bool("update", false, "rewrite the JSON Schemas")

const repository = "../../../"

type object = map[string]any

// generator turns shapes into a JSON Schema.
type generator struct {
	// yaml says that any scalar passes for a string, and that unknown keys are errors.
	yaml bool
	// comments holds the comment of each struct member in package protocol, by a name such as Task.Timeout.
	comments map[string]string
	// named holds the names of the definitions, by the JSON of their shapes.
	named       map[string]string
	definitions object
}

func newGenerator(t *testing.T, yaml bool) *generator {
	t.Helper()
	g := &generator{yaml, map[string]string{}, map[string]string{}, object{}}
	files, _ := filepath.Glob(repository + "protocol/*.go")
	for _, name := range files {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments)
		check.NoError(t, err)
		owner := ""
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok {
				owner = spec.Name.Name
			}
			if field, ok := node.(*ast.Field); ok && field.Tag != nil && strings.Contains(field.Tag.Value, `kind:"`) {
				member := owner + "." + field.Names[0].Name
				g.comments[member] = strings.Join(strings.Fields(field.Doc.Text()), " ")
				if g.comments[member] == "" {
					t.Errorf("protocol.%s needs a comment, which describes it in the schemas", member)
				}
			}
		}
	}
	return g
}

// define makes all later uses of a shape refer to one definition, which it returns.
func (g *generator) define(name string, s *shape.Shape) object {
	definition := g.schema(s)
	g.definitions[name], g.named[string(encode(s))] = definition, name
	return definition
}

func (g *generator) schema(s *shape.Shape) object {
	if name, ok := g.named[string(encode(s))]; ok {
		return object{"$ref": "#/definitions/" + name}
	}
	switch s.Kind {
	case shape.KindText:
		switch {
		case s.Choices != nil:
			return object{"enum": s.Choices}
		case g.yaml:
			return object{"type": []string{"string", "number", "boolean"}}
		}
		return object{"type": "string"}
	case shape.KindInteger:
		return object{"type": "integer", "minimum": s.Least}
	case shape.KindBoolean:
		return object{"type": "boolean"}
	case shape.KindNumber:
		return object{"type": "number"}
	case shape.KindDuration:
		return object{"type": "string", "pattern": "^([0-9.]+ *(ms|s|m|h) *)+$"}
	case shape.KindList:
		if g.yaml {
			// A list within the list is that of an anchor, which is checked where else it is used.
			return object{"type": "array", "items": object{"anyOf": []any{g.schema(s.Item), object{"type": "array"}}}}
		}
		return object{"type": "array", "items": g.schema(s.Item)}
	case shape.KindEither:
		return g.either(s)
	case shape.KindVariables:
		return object{"type": "object", "additionalProperties": object{"type": []string{"string", "number", "boolean"}}}
	case shape.KindMapping:
		return g.mapping(s)
	}
	return object{}
}

func (g *generator) either(s *shape.Shape) object {
	if len(s.Forms) == 2 && s.Forms[0].Kind == shape.KindText && s.Forms[1].Kind == shape.KindNumber {
		return object{"type": []string{"string", "number"}}
	}
	var forms []any
	for _, form := range s.Forms {
		forms = append(forms, g.schema(form))
	}
	if g.yaml {
		return object{"anyOf": forms}
	}
	return object{"oneOf": forms}
}

func (g *generator) mapping(s *shape.Shape) object {
	if s.Item != nil {
		return object{"type": "object", "additionalProperties": g.schema(s.Item)}
	}
	properties := object{}
	schema := object{"type": "object", "properties": properties}
	if g.yaml {
		schema["additionalProperties"] = false
	}
	for _, m := range s.Members {
		properties[m.Name] = g.schema(m.Shape)
		if doc := cmp.Or(g.comments[m.Doc], m.Doc); doc != "" {
			property(schema, m.Name)["description"] = doc
		}
		if m.Required {
			schema["required"] = append(as[[]string](schema["required"]), m.Name)
		}
	}
	if s.IgnoredPrefix != "" {
		schema["patternProperties"] = object{"^" + s.IgnoredPrefix: object{}}
	}
	return schema
}

func property(schema object, name string) object { return schema["properties"].(object)[name].(object) }

// share moves each option that several built-ins have in the same form to a definition.
func (g *generator) share(options object, own, builtins []shape.Member) {
	for _, m := range own {
		alike := 0
		for _, builtin := range builtins {
			if slices.ContainsFunc(builtin.Shape.Members, func(o shape.Member) bool { return o.Doc == m.Doc }) {
				alike++
			}
		}
		name, schema := m.Name+"Option", property(options, m.Name)
		if known, taken := g.definitions[name]; alike > 1 && (!taken || reflect.DeepEqual(known, schema)) {
			g.definitions[name], options["properties"].(object)[m.Name] = schema, object{"$ref": "#/definitions/" + name}
		}
	}
}

func TestSchemaOfYAMLConfigs(t *testing.T) {
	g, l := newGenerator(t, true), configLayout()
	g.define("word", shape.Word())["minLength"] = 1
	g.define("words", shape.Words())
	// These are written alone or in a list, and so would be spelled out twice.
	member := func(of *shape.Shape, name string) *shape.Shape {
		return of.Members[slices.Index(shape.Names(of.Members), name)].Shape
	}
	g.define("input", member(l.task, "inputs").Forms[0])
	g.define("output", member(l.task, "outputs").Forms[0])
	g.define("source", member(member(l.builtins, "CopyTask"), "from").Forms[0])
	task := g.define("task", l.task)
	task["type"] = []string{"object", "null"}
	for _, builtin := range l.builtins.Members {
		options := g.schema(builtin.Shape)
		g.share(options, builtin.Shape.Members, l.builtins.Members)
		run := property(task, "run")
		run["anyOf"] = append(run["anyOf"].([]any), object{"const": builtin.Name, "description": builtin.Doc})
		named := object{"run": object{"const": builtin.Name}}
		task["allOf"] = append(as[[]any](task["allOf"]), object{
			"if":   object{"required": []string{"run"}, "type": "object", "properties": named},
			"then": object{"required": []string{"options"}, "properties": object{"options": options}},
		})
	}
	schema := g.schema(l.config)
	property(schema, "tasks")["propertyNames"] = object{"pattern": "^[A-Za-z]([A-Za-z0-9-]*[A-Za-z0-9])?$"}
	fields := object{}
	for _, m := range l.script.Members {
		reference := object{"$ref": "#/definitions/task/properties/" + m.Name}
		fields[m.Name] = object{"anyOf": []any{reference, object{"type": "null"}}}
	}
	defaults := property(schema, "defaults")["properties"].(object)
	for name := range defaults {
		if name != "tasks" {
			defaults[name] = object{"$ref": "#/definitions/task/properties/" + name}
		}
	}
	script := property(schema, "scripts")["additionalProperties"].(object)
	script["type"], script["properties"] = []string{"object", "null"}, fields
	g.compare(t, "docs/nadle.schema.json", "nadle.config.yaml", schema)
}

// This is the schema that --capabilities prints.
func TestSchemaOfTypeScriptFields(t *testing.T) {
	g, task := newGenerator(t, false), shape.Record()
	g.define("strings", shape.Words())
	for _, field := range taskfield.TypeScript() {
		task.Members = append(task.Members, field.Member)
		if field.Name == "inputs" || field.Name == "outputs" {
			g.define(strings.TrimSuffix(field.Name, "s"), field.Shape.Forms[0])
		}
	}
	schema := g.schema(task)
	// It leaves out "shared", which means the same as no value.
	maps.Copy(property(schema, "isolation"), object{"type": "string", "enum": []string{"fresh"}})
	// Programs read this field's type, so the schema gives only its form in milliseconds.
	delete(property(schema, "timeout"), "oneOf")
	maps.Copy(property(schema, "timeout"), g.schema(shape.Positive()))
	g.compare(t, "cmd/nadle/task.schema.json", "TaskConfiguration", schema)
}

func (g *generator) compare(t *testing.T, file, title string, schema object) {
	t.Helper()
	schema["$schema"], schema["title"] = "http://json-schema.org/draft-07/schema#", title
	schema["definitions"] = g.definitions
	want, err := json.MarshalIndent(schema, "", "  ")
	check.NoError(t, err)
	// From the inside out, each object or array goes on one line if that line is short enough.
	innermost := regexp.MustCompile(`(?m)^.*[\[{]\n(?:.*[^\[{\n]\n)*? *[\]}],?$`)
	for before := 0; before != len(want); {
		before = len(want)
		want = innermost.ReplaceAllFunc(want, func(block []byte) []byte {
			if line := regexp.MustCompile(`\n *`).ReplaceAll(block, []byte(" ")); len(line) <= 120 {
				return line
			}
			return block
		})
	}
	want = append(want, '\n')
	if *update {
		check.NoError(t, os.WriteFile(repository+file, want, 0o644))
	}
	if !bytes.Equal([]byte(readFile(t, file)), want) {
		t.Errorf("%s is out of date; run this test with -update", file)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(repository + path)
	check.NoError(t, err)
	return string(text)
}
