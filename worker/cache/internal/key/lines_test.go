package key

import (
	"reflect"
	"slices"
	"testing"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/policy"
)

// eachEdit changes one text, number, switch or length below v at a time, and undoes that after try.
func eachEdit(name string, v reflect.Value, try func(name string)) {
	edit := func(to any) {
		old := reflect.ValueOf(v.Interface())
		v.Set(reflect.ValueOf(to).Convert(v.Type()))
		try(name)
		v.Set(old)
	}
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				eachEdit(name+"."+field.Name, value, try)
			}
		}
	case reflect.Pointer:
		if v.IsNil() {
			edit(reflect.New(v.Type().Elem()).Interface())
		} else {
			eachEdit(name, v.Elem(), try)
		}
	case reflect.Slice:
		for i := range v.Len() {
			eachEdit(name, v.Index(i), try)
		}
		edit(reflect.Append(v, reflect.Zero(v.Type().Elem())).Interface())
	case reflect.Map:
		other := reflect.MakeMap(v.Type())
		other.SetMapIndex(reflect.ValueOf("a:b"), reflect.Zero(v.Type().Elem()))
		edit(other.Interface())
	case reflect.String:
		edit(v.String() + "x")
	case reflect.Bool:
		edit(!v.Bool())
	case reflect.Func:
		// A function is not sent to a worker, so no key can hold it.
	default:
		edit(7)
	}
}

func TestWhatChangesTheKeyChangesTheDispatchHash(t *testing.T) {
	subject := struct {
		Dispatch *protocol.Execute
		Env      []string
	}{&protocol.Execute{
		Task: &protocol.Task{
			ID: "a:c", Options: []byte("{}"), Env: []string{"OWN=1"}, Sandbox: &protocol.Allowance{Env: []string{"A"}},
			Inputs:  []protocol.Declaration{{Type: protocol.DeclareEnv, Patterns: []string{"SET"}}},
			Outputs: []protocol.Declaration{{Type: protocol.DeclareDirs, Patterns: []string{"dist"}}},
		},
		WorkingDir: "/root/a", Args: []string{"-v"}, Implicit: []string{"/root/lock"},
		Dependencies: map[string]string{"a:b": "digest"},
	}, []string{"SET=1"}}
	describe := func() ([]Part, DispatchHash) {
		r := Request{Execute: subject.Dispatch, Root: "/root", WorkingPath: subject.Dispatch.WorkingDir, Env: subject.Env}
		r.Policy = policy.For(r.Root, protocol.Options{}, r.Execute)
		return r.Basis().Parts, r.Hash()
	}
	parts, hash := describe()
	reached := map[string]bool{}
	eachEdit("", reflect.ValueOf(&subject).Elem(), func(name string) {
		edited, newHash := describe()
		choosesFiles := slices.Contains([]string{
			".Dispatch.Implicit", ".Dispatch.Task.Inputs.Type", ".Dispatch.Task.Inputs.Patterns",
		}, name)
		if newHash == hash && (choosesFiles || !slices.Equal(edited, parts)) {
			t.Errorf("an edit to %s leaves the dispatch hash as it is", name)
		}
		for _, p := range edited {
			reached[p.Label] = reached[p.Label] || !slices.Contains(parts, p)
		}
	})
	for _, p := range parts {
		if !reached[p.Label] && p.Label != labelVersion && p.Label != labelPlatform {
			t.Errorf("no edit reached the key's line %s", p.Label)
		}
	}
}
