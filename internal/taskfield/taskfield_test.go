package taskfield

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/nadle-go/nadle/protocol"
)

func TestKindsNest(t *testing.T) {
	type inner struct {
		Names []string `json:"names" kind:"words" name:"name"`
	}
	type outer struct {
		ByName map[string]inner `json:"byName" kind:"objects"`
		On     *inner           `json:"on" kind:"switch"`
		Off    *inner           `json:"off" kind:"switch"`
	}
	written := map[string]any{"byName": map[string]any{"a": map[string]any{"name": "x"}}, "on": true, "off": false}
	got, err := json.Marshal(typeScript.table(reflect.TypeFor[outer]()).Convert(written))
	if want := `{"byName":{"a":{"names":["x"]}},"off":null,"on":{}}`; err != nil || string(got) != want {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func TestOverrideCopiesOnlyTheSetFieldsOfAScript(t *testing.T) {
	script := protocol.Task{Name: "a", Group: "shared", Retries: 1, Env: []string{"A=1"}}
	Override(&script, &protocol.Task{Name: "b", Retries: 2, Env: []string{}, Fresh: true, WorkingDir: "src"})
	if want := (protocol.Task{Name: "a", Group: "shared", Retries: 2, Env: []string{}}); !reflect.DeepEqual(script, want) {
		t.Errorf("got %+v, want %+v", script, want)
	}
}
