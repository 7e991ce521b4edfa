package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// module writes a module with a package a, an internal package, and a package b whose API names the type a.T.
func module(t *testing.T, a, internal string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":          "module m\ngo 1.26",
		"a/a.go":          "package a\n" + a,
		"b/b.go":          `package b; import "m/a"; func Use(a.T) {}`,
		"internal/i/i.go": "package i\n" + internal,
	} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestCheck(t *testing.T) {
	const (
		members = "type New struct{ X int }; func (New) M() {}"
		moved   = `import "m/internal/i"; type T = i.New; func F() {}`
	)
	file := filepath.Join(t.TempDir(), "api.zip")
	if err := record(module(t, "type T struct{ X int }; func (T) M() {}; func F() {}", "func G() {}"), file); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ name, a, internal, want string }{
		{"renamed", members + "; type T = New; func F() {}", "", ""},
		{"moved", moved, members, ""},
		{"name removed", "type T struct{ X int }; func (T) M() {}", "", "m/a: F: removed"},
		{"signature changed", members + "; type T = New; func F(int) {}", "", "m/a: F: changed"},
		{"moved without a field", moved, "type New struct{}; func (New) M() {}", "m/a: T.X: removed"},
		{"moved without a method", moved, "type New struct{ X int }", "m/a: T.M: removed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			err := check(module(t, c.a, c.internal), file)
			if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}
