package builtin

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/nadle-go/nadle/internal/shape"
)

// options reads the fields of an object one by one, and keeps the first error. A null field counts as absent.
type options struct {
	task string
	// prefix names the option that holds this object, if one does.
	prefix string
	fields map[string]any
	err    error
}

func parseOptions(task string, raw json.RawMessage) (*options, error) {
	o := &options{task: task}
	if len(raw) == 0 {
		return o, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	if err := decoder.Decode(&o.fields); err != nil {
		return nil, failf("Invalid options for %s: expected an object, received %s.", task, brief(raw))
	}
	return o, nil
}

func brief(encoded []byte) string {
	const shown = 200
	if len(encoded) > shown {
		return strings.ToValidUTF8(string(encoded[:shown]), "") + "…"
	}
	return string(encoded)
}

func (o *options) take(name string) any {
	value := o.fields[name]
	delete(o.fields, name)
	return value
}

func (o *options) has(name string) bool { return o.fields[name] != nil }

func (o *options) unread() []string { return slices.Sorted(maps.Keys(o.fields)) }

func (o *options) fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

func (o *options) invalid(name, expected string, value any) {
	encoded, _ := json.Marshal(value) // it came from JSON
	o.fail(failf("Invalid value for the '%s%s' option of %s: expected %s, received %s.",
		o.prefix, name, o.task, expected, brief(encoded)))
}

func (o *options) require(names ...string) {
	for _, name := range names {
		if !o.has(name) {
			o.fail(failf("The '%s%s' option is required.", o.prefix, name))
		}
	}
}

// text reads a string that is not empty: an empty path is mostly an unset
// variable, and would mean the working directory.
func (o *options) text(name string) string {
	value := o.take(name)
	text, _ := value.(string)
	if value != nil && text == "" {
		o.invalid(name, "a non-empty string", value)
	}
	return text
}

// optionalText reads a string for which empty means absent.
func (o *options) optionalText(name string) string {
	if o.fields[name] == "" {
		o.take(name)
	}
	return o.text(name)
}

// list reads one value or an array. It is nil only if the option is absent.
func (o *options) list(name string) []any {
	switch value := o.take(name).(type) {
	case nil:
		return nil
	case []any:
		return value
	default:
		return []any{value}
	}
}

// texts is nil only if the option is absent.
func (o *options) texts(name string) []string {
	value := o.fields[name]
	items := o.list(name)
	if items == nil {
		return nil
	}
	texts := make([]string, len(items))
	for i, item := range items {
		if texts[i], _ = item.(string); texts[i] == "" {
			o.invalid(name, "a non-empty string or an array of them", value)
		}
	}
	return texts
}

func (o *options) flag(name string) bool {
	value := o.take(name)
	flag, ok := value.(bool)
	if value != nil && !ok {
		o.invalid(name, "a boolean", value)
	}
	return flag
}

// integer reads a number that is at least least, which is 0 or 1.
func (o *options) integer(name string, least, fallback int64) int64 {
	value := o.take(name)
	if value == nil {
		return fallback
	}
	number, _ := value.(json.Number)
	n, err := number.Int64()
	if err != nil || n < least {
		o.invalid(name, [...]string{"a non-negative integer", "a positive integer"}[least], value)
	}
	return n
}

// duration reads a number of milliseconds as integer does, or a time with a unit. It is at most a year.
func (o *options) duration(name string, least, fallback int64) time.Duration {
	var n int64
	if text, isText := o.fields[name].(string); isText {
		var ok bool
		o.take(name)
		if n, ok = shape.Milliseconds(text); !ok || n < least {
			o.invalid(name, `a number of milliseconds, or a time such as "30s"`, text)
		}
	} else {
		n = o.integer(name, least, fallback)
	}
	return time.Duration(min(n, 365*24*3600*1000)) * time.Millisecond
}

// choice reads one of choices, of which the first is the default.
func (o *options) choice(name string, choices ...string) string {
	value := o.take(name)
	if value == nil {
		return choices[0]
	}
	text, _ := value.(string)
	if !slices.Contains(choices, text) {
		o.invalid(name, `one of "`+strings.Join(choices, `", "`)+`"`, value)
	}
	return text
}

func (o *options) record(name string) map[string]string {
	value := o.take(name)
	fields, ok := value.(map[string]any)
	record := make(map[string]string, len(fields))
	for key, field := range fields {
		record[key], _ = field.(string)
		ok = ok && record[key] != ""
	}
	if value != nil && !ok {
		o.invalid(name, "an object of non-empty strings", value)
	}
	return record
}
