package dotenv

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestReferences(t *testing.T) {
	variables, ignored := Parse(`A=$HOST:${HOST}
B="${NONE:-http://${HOST}} ${EMPTY:-a} ${EMPTY-b}"
not an assignment
C='$HOST'
D=\$HOST $NONE ${NONE}`)
	var values []string
	for _, variable := range variables {
		values = append(values, variable.Expand(func(name string) (string, bool) {
			value, set := map[string]string{"HOST": "h", "EMPTY": ""}[name]
			return value, set
		}))
	}
	check.Lines(t, values, "h:h", "http://h a ", "$HOST", "$HOST $NONE ${NONE}")
	check.JSON(t, ignored, "[3]")
}
