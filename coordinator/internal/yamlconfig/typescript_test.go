package yamlconfig

import (
	"maps"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// module is the source of the nadle module, in which these tests look up the TypeScript types.
type module string

func readModule(t *testing.T) (m module) {
	t.Helper()
	files, _ := filepath.Glob(repository + "tasks/script/nadle/*.ts")
	for _, file := range files {
		m += module(readFile(t, strings.TrimPrefix(file, repository)))
	}
	return m
}

func (m module) find(pattern string) [][]string {
	return regexp.MustCompile(pattern).FindAllStringSubmatch(string(m), -1)
}

// members returns the type of each member, inherited ones too, of the interfaces that a type mentions.
func (m module) members(typeText string) map[string]string {
	members := map[string]string{}
	for _, name := range module(typeText).find(`\b[A-Z]\w+`) {
		for _, alias := range m.find(`type ` + name[0] + ` = (\w+);`) {
			maps.Copy(members, m.members(alias[1]))
		}
		for _, declared := range m.find(`(?s)interface ` + name[0] + `( [^\n]*)\n(.*?)\n}`) {
			maps.Copy(members, m.members(declared[1]))
			for _, member := range module(declared[2]).find(`(?m)^  readonly (\w+)\??: (.*);`) {
				members[member[1]] = member[2]
			}
		}
	}
	return members
}

// checkFields compares the names of an interface's members with a table's, and the types of the simple ones.
func (m module) checkFields(t *testing.T, typeText string, fields []shape.Member) {
	t.Helper()
	declared := m.members(typeText)
	sameNames(t, typeText, shape.Names(fields), slices.Collect(maps.Keys(declared)))
	for _, field := range fields {
		if want := simpleType(field.Shape); want != "" && declared[field.Name] != want {
			t.Errorf("%s.%s has the type %q, want %q", typeText, field.Name, declared[field.Name], want)
		}
		for _, form := range append([]*shape.Shape{field.Shape, field.Shape.Item}, field.Shape.Forms...) {
			if form != nil && form.Members != nil && !form.Open {
				m.checkFields(t, declared[field.Name], form.Members)
			}
		}
	}
}

// simpleType spells a shape in TypeScript, or returns "" for one that needs a named type.
func simpleType(s *shape.Shape) string {
	var forms []string
	for _, form := range s.Forms {
		forms = append(forms, simpleType(form))
	}
	switch {
	case s.Choices != nil:
		return `"` + strings.Join(s.Choices, `" | "`) + `"`
	case len(forms) == 2 && forms[0] != "" && s.Forms[1].Item == s.Forms[0]:
		return "MaybeArray<" + forms[0] + ">"
	case forms != nil && !slices.Contains(forms, ""):
		return strings.Join(forms, " | ")
	}
	return map[shape.Kind]string{
		shape.KindText: "string", shape.KindInteger: "number", shape.KindNumber: "number", shape.KindBoolean: "boolean",
		shape.KindDuration: "string",
	}[s.Kind]
}

func sameNames(t *testing.T, what string, inGo, inTypeScript []string) {
	t.Helper()
	slices.Sort(inGo)
	slices.Sort(inTypeScript)
	if !slices.Equal(inGo, inTypeScript) {
		t.Errorf("%s:\nin Go         %v\nin TypeScript %v", what, inGo, inTypeScript)
	}
}

func TestTypeScriptHasTheFieldsOfTheTable(t *testing.T) {
	m := readModule(t)
	var fields []shape.Member
	var notForScripts, excluded []string
	for _, field := range taskfield.TypeScript() {
		fields = append(fields, field.Member)
		if !field.Scripts {
			notForScripts = append(notForScripts, field.Name)
		}
	}
	m.checkFields(t, "TaskFields", fields)
	for _, name := range module(m.find(`Exclude<keyof Fields,[^>]*`)[0][0]).find(`"(\w+)"`) {
		excluded = append(excluded, name[1])
	}
	sameNames(t, "the fields that ScriptConfiguration excludes", notForScripts, excluded)
}

func TestTypeScriptHasTheBuiltIns(t *testing.T) {
	m, builtins := readModule(t), configLayout().builtins.Members
	var exported []string
	for _, match := range m.find(`export const (\w+) = defineGoTask<`) {
		exported = append(exported, match[1])
	}
	sameNames(t, "built-ins", shape.Names(builtins), exported)
	// Only TypeScript has these, for older configs. They say nothing that the others cannot.
	older := map[string][]string{"CopyTask": {"to"}, "DeleteTask": {"glob", "preserveRoot"}}
	for _, builtin := range builtins {
		declared := slices.Collect(maps.Keys(m.members(builtin.Name + "Options")))
		sameNames(t, builtin.Name, append(shape.Names(builtin.Shape.Members), older[builtin.Name]...), declared)
	}
}

func TestTypeScriptHasTheOptions(t *testing.T) {
	names := shape.Names(options())
	sameNames(t, "options", names, slices.Collect(maps.Keys(readModule(t).members("NadleFileOptions"))))
	for field := range reflect.TypeFor[protocol.Supervision]().Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); !slices.Contains(names, name) {
			t.Errorf("no key for the limit %s", name)
		}
	}
}
