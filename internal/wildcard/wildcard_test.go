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

func TestAnExclusionWinsWhereverItStands(t *testing.T) {
	for name, want := range map[string]bool{"APP_URL": true, "DB_URL": true, "APP_SECRET": false, "OTHER": false} {
		if got := Selects([]string{"!*SECRET", "APP_*", "*_URL"}, name); got != want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
