// Package taskfield reads the table of a task's fields, which is the tagged members of protocol.Task. It gives each
// field's shape in YAML and in TypeScript, and stores the values that were checked against that shape.
package taskfield

import (
	"cmp"
	"encoding/json"
	"iter"
	"maps"
	"reflect"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
)

// Field is one row of the table. Its Doc names the Go member, as in Task.Timeout, whose comment the schemas show.
type Field struct {
	shape.Member
	// Scripts says whether a package script may have the field.
	Scripts  bool `json:"scripts"`
	index    int
	jsonName string
}

// Table holds the fields of a struct, in one syntax.
type Table []Field

// YAML and TypeScript return the fields of a task, as each kind of config writes them.
var (
	YAML       = sync.OnceValue(func() Table { return yaml.table(reflect.TypeFor[protocol.Task]()) })
	TypeScript = sync.OnceValue(func() Table { return typeScript.table(reflect.TypeFor[protocol.Task]()) })
)

func (s syntax) table(owner reflect.Type) (table Table) {
	for member := range owner.Fields() {
		if kind := member.Tag.Get("kind"); kind != "" {
			jsonName, _, _ := strings.Cut(member.Tag.Get("json"), ",")
			name := cmp.Or(member.Tag.Get("name"), jsonName)
			described := shape.Optional(name, s.shapeOf(kind, member.Type), owner.Name()+"."+member.Name)
			table = append(table, Field{described, member.Tag.Get("scripts") != "no", member.Index[0], jsonName})
		}
	}
	return table
}

// Convert turns a mapping of checked values into the struct's members, by their JSON names. An empty value stays nil.
func (t Table) Convert(values any) map[string]any {
	members := map[string]any{}
	for name, value := range entries(values) {
		for _, field := range t {
			if field.Name == name {
				members[field.jsonName] = convert(field.Shape, value)
			}
		}
	}
	return members
}

// Store sets a task's fields from a mapping of checked values.
func (t Table) Store(values any, task *protocol.Task) error {
	members := t.Convert(values)
	encoded, err := json.Marshal(members)
	if err == nil {
		err = json.Unmarshal(encoded, task)
	}
	NoteUnset(task, members)
	return err
}

// Override copies into a package script's task the fields that are set in own.
func Override(script, own *protocol.Task) {
	for _, field := range YAML() {
		if value := reflect.ValueOf(own).Elem().Field(field.index); field.Scripts && !value.IsZero() {
			reflect.ValueOf(script).Elem().Field(field.index).Set(value)
		}
	}
}

func convert(s *shape.Shape, value any) any {
	if value == nil || s.Convert == nil {
		return value
	}
	return s.Convert(value)
}

// entries ranges over a JSON object, or in order over a YAML mapping. Any other value has none.
func entries(value any) iter.Seq2[string, any] {
	if ordered, ok := value.(interface{ All(func(string, any) bool) }); ok {
		return ordered.All
	}
	object, _ := value.(map[string]any)
	return maps.All(object)
}
