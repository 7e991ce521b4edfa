package graph

import (
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/protocol"
)

func TestResolve(t *testing.T) {
	var tasks []*protocol.Task
	for _, id := range strings.Fields(`root:build root:buildDocs root:lint root:parseHTMLPage root:e2e-test
		libs:clock:built libs:clock:wind libs:clock:wind-up apps:[id]:serve`) {
		tasks = append(tasks, task(id))
	}
	registry := NewRegistry([]Workspace{{ID: "root"}, {ID: "apps:[id]", Label: "apps:[id]"},
		{ID: "libs:clock", Label: "libs:click"}}, tasks)
	for _, test := range []struct{ current, input, want string }{
		{"root", "build", "root:build"},
		{"root", ":build", "root:build"},
		{"root", "BD", "~root:buildDocs"},
		{"root", "php", "~root:parseHTMLPage"},
		{"root", "e2et", "~root:e2e-test"},
		{"root", "libs:click:wind", "libs:clock:wind"},
		{"root", "lc:wu", "~libs:clock:wind-up"},
		{"root", "libs:clack:w*", "~libs:clock:wind ~libs:clock:wind-up"},
		{"root", "apps:[id]:serve", "apps:[id]:serve"},
		{"root", "!(build*|e*)", "root:lint root:parseHTMLPage"},
		{"root", "[b-e]*[0-9]*", "root:e2e-test"},
		{"root", "parse", "Task parse not found in root workspace. "},
		{"root", "", "Task  not found in root workspace. "},
		{"root", "serve", "Task serve not found in root workspace. "},
		{"root", "zz:build", "Workspace zz not found. "},
		{"root", "libs:clock:l*", "No task matching pattern l* found in libs:clock workspace."},
		{"libs:clock", "build", "~libs:clock:built"},
		{"libs:clock", "buildDocs", "~root:buildDocs"},
		{"libs:clock", "l*", "root:lint"},
		{"libs:clock", "wind-", "Task wind- not found in libs:clock nor root workspace. Did you mean wind or wind-up?"},
	} {
		matches, err := registry.Resolve([]string{test.input}, test.current, nil)
		var got []string
		for _, match := range matches {
			got = append(got, map[bool]string{true: "~"}[match.Correction != ""]+match.Task.ID)
		}
		if err != nil {
			got = []string{err.Error()}
		}
		if strings.Join(got, " ") != test.want {
			t.Errorf("%q in %s: got %q, want %q", test.input, test.current, got, test.want)
		}
	}
}

func TestSplitList(t *testing.T) {
	got := SplitList([]string{"a, b,,", "{c,d}*,e", "{open,f"})
	if want := []string{"a", "b", "{c,d}*", "e", "{open,f"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
