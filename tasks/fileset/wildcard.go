package fileset

import (
	"math/bits"
	"strings"
	"unicode/utf8"

	"github.com/gobwas/glob"
)

const (
	// maxNameBytes is more than any file system allows in one name.
	maxNameBytes = 1023
	// maxLibraryStars bounds the library's backtracking.
	maxLibraryStars = 3
)

// wildcard matches one segment of a path.
type wildcard struct {
	terms []term
	// library is nil unless the terms are only text, "?" and a few stars.
	library *glob.Pattern
}

func newWildcard(terms []term) *wildcard {
	w := &wildcard{terms: terms}
	if source, ok := librarySyntax(terms); ok {
		if compiled, err := glob.Compile(source); err == nil {
			w.library = compiled
		}
	}
	return w
}

func librarySyntax(terms []term) (string, bool) {
	var source strings.Builder
	stars := 0
	for _, t := range terms {
		if !utf8.ValidString(t.text) {
			return "", false
		}
		switch t.kind {
		case textTerm:
			source.WriteString(glob.QuoteMeta(t.text))
		case oneTerm:
			source.WriteByte('?')
		case starTerm:
			source.WriteByte('*')
			stars++
		case classTerm, groupTerm:
			return "", false
		}
	}
	return source.String(), stars <= maxLibraryStars
}

func (w *wildcard) match(name string, dot bool) bool {
	hidden := !dot && name[0] == '.'
	switch {
	case len(name) > maxNameBytes:
		return false
	case w.library != nil && !hidden && utf8.ValidString(name):
		return w.library.Match(name)
	}
	m := matching{name: name, hidden: hidden}
	ends := m.sequence(w.terms, only(0))
	return ends.has(len(name))
}

// offsets is a set of byte offsets in a name.
type offsets [(maxNameBytes + 1) / 64]uint64

func only(i int) (o offsets) {
	o.add(i)
	return o
}

func (o *offsets) add(i int)      { o[i/64] |= 1 << (i % 64) }
func (o *offsets) has(i int) bool { return o[i/64]&(1<<(i%64)) != 0 }

func (o *offsets) merge(other offsets) {
	for i := range o {
		o[i] |= other[i]
	}
}

// from returns the least member that is at least i, or -1.
func (o *offsets) from(i int) int {
	for ; i <= maxNameBytes; i += 64 - i%64 {
		if word := o[i/64] >> (i % 64); word != 0 {
			return i + bits.TrailingZeros64(word)
		}
	}
	return -1
}

type attempt struct {
	group *term
	start int
}

// matching carries every offset at which the terms so far can end, and tries a
// group once per offset, so that no pattern takes exponential time.
type matching struct {
	name string
	// hidden means that the name's leading dot must be spelled out.
	hidden bool
	tried  map[attempt]offsets
}

func (m *matching) sequence(terms []term, at offsets) offsets {
	for i := range terms {
		at = m.term(&terms[i], at)
	}
	return at
}

func (m *matching) term(t *term, starts offsets) (ends offsets) {
	repeats := t.operator == '*' || t.operator == '+'
	for i := starts.from(0); i >= 0; i = starts.from(i + 1) {
		if t.text != "" && strings.HasPrefix(m.name[i:], t.text) {
			ends.add(i + len(t.text))
		}
		if m.hidden && i == 0 && !t.spellsDot() {
			continue
		}
		r, size := utf8.DecodeRuneInString(m.name[i:])
		switch {
		case t.kind == starTerm:
			return m.onwards(i, offsets{})
		case size > 0 && (t.kind == oneTerm || t.kind == classTerm && t.class.matches(r)):
			ends.add(i + size)
		case t.kind == groupTerm:
			once := m.group(t, i)
			ends.merge(once)
			if repeats {
				starts.merge(once)
			}
			if t.operator == '*' || t.operator == '?' {
				ends.add(i)
			}
		}
	}
	return ends
}

// spellsDot reports whether the term names what it matches, and so may match a
// leading dot.
func (t *term) spellsDot() bool {
	return t.kind == classTerm && !t.class.negated || t.kind == groupTerm && t.operator != '!'
}

// group returns where one round of a group can end.
func (m *matching) group(t *term, start int) offsets {
	ends, known := m.tried[attempt{t, start}]
	if known {
		return ends
	}
	for _, alternative := range t.alternatives {
		ends.merge(m.sequence(alternative, only(start)))
	}
	if t.operator == '!' {
		ends = m.onwards(start, ends)
	}
	if m.tried == nil {
		m.tried = map[attempt]offsets{}
	}
	m.tried[attempt{t, start}] = ends
	return ends
}

// onwards returns the boundaries between characters from start on, less some.
func (m *matching) onwards(start int, except offsets) (all offsets) {
	for i := range m.name[start:] {
		all.add(start + i)
	}
	all.add(len(m.name))
	for i := range all {
		all[i] &^= except[i]
	}
	return all
}
