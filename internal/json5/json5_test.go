package json5

import (
	"encoding/json"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestToJSON(t *testing.T) {
	const text = `// A comment.
{ name: 'it\'s "a"//', /* , */ list: [0x10, +1, .5, 'a\
b', null,], "x": true, }`
	check.JSON(t, json.RawMessage(ToJSON([]byte(text))),
		`{"name": "it's \"a\"//", "list": [16, 1, 0.5, "ab", null], "x": true}`)
	for _, broken := range []string{"{a: b}", "{a: 'b}", "{} /* open", "{a: 1 b: 2}"} {
		if json.Valid(ToJSON([]byte(broken))) {
			t.Errorf("%s became valid", broken)
		}
	}
}
