package snapshot

import (
	"reflect"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
)

// fill gives a value, and all in it, contents that are not zero.
func fill(v reflect.Value, label string) {
	switch v.Kind() {
	case reflect.String:
		v.SetString(label)
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), label)
	case reflect.Struct:
		for i := range v.NumField() {
			// Otherwise holds declarations again, so filling it would never end.
			if name := v.Type().Field(i).Name; name != "Otherwise" {
				fill(v.Field(i), label+name)
			}
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0), label)
	case reflect.Map:
		item := reflect.New(v.Type().Elem()).Elem()
		fill(item, label)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf(label), item)
	default:
		v.Set(reflect.ValueOf('7').Convert(v.Type()))
	}
}

func TestEveryFieldOfATaskIsStored(t *testing.T) {
	tasks := []*protocol.Task{{}, {Inputs: []protocol.Declaration{}, Outputs: []protocol.Declaration{}}, {}}
	fill(reflect.ValueOf(tasks[0]).Elem(), "")
	tasks[0].Outputs[0].Type, tasks[0].Outputs[0].Otherwise = protocol.DeclareAuto, tasks[0].Inputs
	data, err := appendTasks(nil, tasks)
	check.NoError(t, err)
	d := decoder{statefile.NewDecoder(data)}
	if got := d.tasks(); d.Err != nil || !reflect.DeepEqual(got, tasks) {
		t.Errorf("got %+v (%v), want %+v", got[0], d.Err, tasks[0])
	}
	for end := range data {
		d := decoder{statefile.NewDecoder(data[:end])}
		d.tasks()
		if d.Err == nil {
			t.Fatalf("%d of %d bytes pass for whole", end, len(data))
		}
	}
}
