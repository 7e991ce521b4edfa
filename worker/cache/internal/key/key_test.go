package key

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
)

func TestAppendQuotedIsStrconvs(t *testing.T) {
	texts := []string{"", "é", "\u2028"}
	for c := range 256 {
		texts = append(texts, string([]byte{'a', byte(c), 'z'}))
	}
	for _, text := range texts {
		if got, want := string(appendQuoted([]byte("x "), text)), "x "+strconv.Quote(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRootPlaceholder(t *testing.T) {
	partsAt := func(root, suffix string) []Part {
		options, err := json.Marshal(root + suffix)
		check.NoError(t, err)
		task := &protocol.Task{Options: options, Env: []string{"P=" + root + suffix + ":/bin"}}
		dispatch := &protocol.Execute{Task: task, WorkingDir: root, Args: []string{root + suffix}}
		return (&Request{Execute: dispatch, Root: root}).Basis().Parts
	}
	for suffix, same := range map[string]bool{"": true, "/dist": true, "-sibling": false} {
		if got := slices.Equal(partsAt("/a/b", suffix), partsAt("/c/\"R&D\"\n", suffix)); got != same {
			t.Errorf("with %q after the root, same key: %v", suffix, got)
		}
	}
}

func TestNamesAreDistinctAndShort(t *testing.T) {
	long := strings.Repeat("é", 300)
	seen := map[Name]string{}
	for _, id := range []string{
		"a:b:c", "a_b:c", "a:b_c", "a/b:c", "a\nb:c", "\xff:c", "\xfe:c", long + ":a", long + ":b", string(NameOf("a_b:c")),
	} {
		s := NameOf(id)
		if other, taken := seen[s]; taken || len(s) > 200 || strings.Contains(string(s), "/") {
			t.Errorf("%q gets %q (as does %q)", id, s, other)
		}
		seen[s] = id
	}
	if got := NameOf("packages:foo:build"); got != "packages_foo_build" {
		t.Errorf("got %q", got)
	}
}

func TestFingerprintOfDependencies(t *testing.T) {
	of := func(dependencies map[string]string) string { return depkey.OfDependencies(dependencies).String() }
	type deps = map[string]string
	both := of(deps{"a": "1", "b": "2"})
	for _, same := range []deps{{"x": "2", "y": "1"}, {"lifecycle": both}, {"a": "1", "b": "2", "c": "1", "d": ""}} {
		if got := of(same); got != both {
			t.Errorf("%v gives %q, want %q", same, got, both)
		}
	}
	if of(nil) != "" || of(deps{"a": "1", "b": "3"}) == both {
		t.Error("the fingerprint does not follow the dependencies")
	}
	chain := ""
	for i := range 1000 {
		chain = of(deps{"previous": chain, "other": fmt.Sprintf("%d/%d=task", i, i)})
	}
	if len(chain) > 1000 {
		t.Errorf("a chain grows to %d bytes", len(chain))
	}
}
