package project

import (
	"encoding/json"
	"reflect"
	"testing"
)

func FuzzMembersAgreeWithTheStandardLibrary(f *testing.F) {
	f.Add(`{}`)
	f.Add(" {\r\n\t\"a\" : 1 , \"a\":-2.5e3,\"b\":null\n} ")
	f.Add(`{"\u0061\"":"\\","}":"{[,: \"","n":{"x":[1,{"y":"]"}, []],"z":{}},"":true}`)
	f.Fuzz(func(t *testing.T, text string) {
		var want map[string]json.RawMessage
		if text = string([]rune(text)); json.Unmarshal([]byte(text), &want) != nil || want == nil {
			return
		}
		got := map[string]json.RawMessage{}
		eachField(skipSpace([]byte(text)), func(key string, value json.RawMessage) { got[key] = value })
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
