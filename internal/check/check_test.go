package check

import (
	"io"
	"testing"
)

// recorder notes a failure in place of failing the test.
type recorder struct{ failed bool }

func (r *recorder) Helper()               {}
func (r *recorder) Errorf(string, ...any) { r.failed = true }
func (r *recorder) Fatalf(string, ...any) { r.failed = true }
func (r *recorder) Fatal(...any)          { r.failed = true }

func TestEachCheckPassesAndFails(t *testing.T) {
	for name, c := range map[string]struct {
		run       func(t TB, input string)
		good, bad string
	}{
		"Contains": {func(t TB, s string) { Contains(t, s, "a", "b") }, "ba", "a"},
		"InOrder":  {func(t TB, s string) { InOrder(t, s, "a", "b", "b") }, "abb", "bab"},
		"Lacks":    {func(t TB, s string) { Lacks(t, s, "a", "b") }, "c", "cb"},
		"Lines":    {func(t TB, s string) { Lines(t, []string{"a", s}, "a", "b") }, "b", "bb"},
		"JSON":     {func(t TB, s string) { JSON(t, map[string]int{"a": 1}, s) }, `{ "a": 1 }`, `{"a":2}`},
		"Decode":   {func(t TB, s string) { Decode[int](t, s) }, "1", `"1"`},
		"ReadFile": {func(t TB, s string) { ReadFile(t, s) }, "check.go", "missing"},
		"NoError":  {func(t TB, s string) { NoError(t, map[string]error{"eof": io.EOF}[s]) }, "", "eof"},
	} {
		for input, want := range map[string]bool{c.good: false, c.bad: true} {
			r := &recorder{}
			c.run(r, input)
			if r.failed != want {
				t.Errorf("%s on %q: failed is %t, want %t", name, input, r.failed, want)
			}
		}
	}
}

func TestDiffKeepsCommandsAndTheLinesNearAChange(t *testing.T) {
	got := Diff("$ run\n1\n2\n3\nold", "$ run\n1\n2\n3\nnew")
	if want := "  $ run\n  2\n  3\n- old\n+ new\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
