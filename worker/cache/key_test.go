package cache

import (
	"strconv"
	"testing"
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
