package reporters

import (
	"bytes"
	"encoding/json"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// JSON prints a value as a document, at every log level. It is indented, except under --brief.
func (r *Reporter) JSON(value any) {
	if r.settings.Brief {
		r.Document(encode(value, ""))
	} else {
		r.Document(encode(value, "  "))
	}
}

// Document prints a command's result on stdout as it is, at every log level.
func (r *Reporter) Document(text []byte) {
	r.terminal.Write(terminal.Stdout, terminal.Self, "", text)
}

// encode returns JSON with a final newline, on one line if indent is empty.
func encode(value any, indent string) []byte {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		panic(err) // Every document is made of strings, finite numbers and booleans.
	}
	return b.Bytes()
}

// answer prints the result of a read command, as JSON or as text.
func answer[T any](r *Reporter, result T, text func(*palette, T) string) {
	if r.settings.JSON {
		r.JSON(result)
		return
	}
	if r.shows(protocol.ChannelLog) {
		r.quote(r.target(protocol.ChannelLog), "", text(r.palette, result))
	}
}
