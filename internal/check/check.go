// Package check holds the assertions that the repository's tests share. Only tests import it.
//
// A function that compares marks the test as failed and returns, so that one run shows every difference. One that
// meets an error ends the test, since what follows would need the missing result.
package check

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
)

// TB is the part of testing.TB that the checks use. The *rapid.T of a property test has it too.
type TB interface {
	Helper()
	Errorf(format string, args ...any)
	Fatal(args ...any)
	Fatalf(format string, args ...any)
}

// NoError ends the test if err is not nil.
func NoError(t TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns the value of a call that a test only needs for its setup, as in check.Must(os.Getwd()).
// It panics on an error, because Go allows no further argument, such as t, beside a call with two results.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// ReadFile returns the content of a file, which must exist.
func ReadFile(t TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	NoError(t, err)
	return string(content)
}

// Contains checks that text holds each of the parts, in any order.
func Contains(t TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// InOrder checks that text holds the parts one after another. A part that is given twice must be there twice.
func InOrder(t TB, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		_, after, found := strings.Cut(rest, part)
		if !found {
			t.Errorf("%q is missing, or out of order, in:\n%s", part, text)
			return
		}
		rest = after
	}
}

// Lacks checks that text holds none of the parts.
func Lacks(t TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}

// Equal checks that got is deeply equal to want.
func Equal[T any](t TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("values differ (- expected, + actual):\n%s", Diff(fmt.Sprint(want), fmt.Sprint(got)))
	}
}

// Lines checks that got is exactly the wanted lines.
func Lines(t TB, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("lines differ (- expected, + actual):\n%s", Diff(strings.Join(want, "\n"), strings.Join(got, "\n")))
	}
}

// JSON checks that got encodes as the JSON text want, apart from spaces and the order of keys.
func JSON(t TB, got any, want string) {
	t.Helper()
	encoded, err := json.Marshal(got)
	NoError(t, err)
	if !reflect.DeepEqual(Decode[any](t, string(encoded)), Decode[any](t, want)) {
		t.Errorf("got  %s\nwant %s", encoded, want)
	}
}

// Decode returns the value of a JSON text, which must be valid.
func Decode[T any](t TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return value
}
