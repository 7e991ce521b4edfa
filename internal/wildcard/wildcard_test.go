package wildcard

import (
	"flag"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nadle-go/nadle/internal/check"
)

func TestOnlyAStarIsSpecial(t *testing.T) {
	check.NoError(t, flag.Set("rapid.seed", "1"))
	text := func(letters string) *rapid.Generator[string] {
		return rapid.StringOfN(rapid.SampledFrom([]rune(letters)), 0, 4, -1)
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			pieces := rapid.SliceOfN(text(`aab/?[]{},!\é`), 1, 4).Draw(t, "pieces")
			name := strings.Join(pieces, text("ab/*").Draw(t, "between"))
			cut := rapid.IntRange(0, len([]rune(name))).Draw(t, "cut")
			pattern := strings.Join(pieces, "*")
			rule := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
			for _, name := range []string{name, string([]rune(name)[cut:]), string([]rune(name)[:cut])} {
				if got := Match(pattern, name); got != rule.MatchString(name) {
					t.Fatalf("Match(%q, %q) = %v", pattern, name, got)
				}
			}
		}
	})
}

func TestSelects(t *testing.T) {
	patterns := []string{"CI", "INK_*", "!INK_SECRET", "*_A*_Z"}
	for name, want := range map[string]bool{
		"CI": true, "CIRCLE": false, "INK_": true, "INK": false, "INK_SECRET": false, "X_AB_Z": true, "X_Z": false,
	} {
		if got := Selects(patterns, name); got != want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
