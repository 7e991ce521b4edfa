package fileset

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

const maxPatternBytes = 4096

// rules say how one pattern is read.
type rules struct {
	Options
	declared protocol.DeclarationType
	exclude  bool
	// braced means that the pattern is one of several from a brace expansion.
	braced bool
}

func invalid(pattern string, cause error) error {
	const shown = 200
	if len(pattern) > shown {
		pattern = strings.ToValidUTF8(pattern[:shown], "") + "…"
	}
	return fmt.Errorf("invalid pattern '%s': %w", pattern, cause)
}

// cutNegation removes the leading marks of negation. "!(" opens a group instead.
func cutNegation(pattern string) (body string, negated bool) {
	for strings.HasPrefix(pattern, "!") && !strings.HasPrefix(pattern, "!(") {
		pattern, negated = pattern[1:], !negated
	}
	return pattern, negated
}

func (s *Set) add(pattern string, how rules) error {
	body, negated := cutNegation(pattern)
	how.exclude = how.exclude || negated
	how.Dot = how.Dot || how.exclude
	if err := s.addBody(body, how); err != nil {
		return invalid(pattern, err)
	}
	return nil
}

func (s *Set) addBody(body string, how rules) error {
	switch {
	case body == "":
		return errors.New("it is empty")
	case len(body) > maxPatternBytes:
		return fmt.Errorf("it is longer than the limit of %d bytes", maxPatternBytes)
	case strings.Contains(body, "\x00"):
		return errors.New("it holds a NUL character")
	}
	alternatives, err := expandBraces(body)
	if err != nil {
		return err
	}
	how.braced = len(alternatives) > 1
	for _, alternative := range alternatives {
		if alternative == "" {
			continue
		}
		if err := s.addAlternative(alternative, how); err != nil {
			return err
		}
	}
	return nil
}

// addAlternative adds a pattern that has no braces left.
func (s *Set) addAlternative(pattern string, how rules) error {
	steps, own, err := s.resolve(pattern, how.Dot)
	if err != nil {
		return err
	}
	plain := slices.IndexFunc(steps, func(s step) bool { return !s.literal() })
	literal := plain < 0
	if literal {
		plain = len(steps)
	}
	slash := strings.HasSuffix(pattern, "/")
	if !how.exclude {
		base := joinLiterals(steps[:plain])
		s.bases = append(s.bases, base)
		if literal && how.declared == protocol.DeclareFiles && !how.braced && !slash {
			s.required = append(s.required, base)
		}
	}

	itself, below := anyKind, how.declared == protocol.DeclareDirs || how.declared != "" && (literal || slash)
	if how.exclude {
		below = how.Subtrees || slash || len(steps) == 0 || steps[len(steps)-1].literal()
	}
	if slash || below && !literal && !how.exclude {
		itself = foldersOnly
	}
	if last := len(steps) - 1; last >= 0 {
		steps[last].accepts = itself
		// "a/**" matches the folder a too, but "**" does not match the base.
		if steps[last].globstar && own > 1 {
			steps[last-1].accepts = foldersOnly
		}
	}
	if below {
		steps = appendStep(steps, step{globstar: true, dot: true, accepts: anyKind})
	}
	if len(steps) == 0 {
		return nil
	}
	for i := range steps {
		steps[i].exclude = how.exclude
	}
	steps[len(steps)-1].last = true
	first := len(s.steps)
	s.steps = append(s.steps, steps...)
	s.start = s.enter(s.start, first)
	return nil
}

// resolve returns the steps from the root of the file system, and how many of
// them come from the pattern. Like Node, it resolves ".." by text.
func (s *Set) resolve(pattern string, dot bool) (steps []step, own int, err error) {
	steps = make([]step, 0, strings.Count(s.dir, "/")+strings.Count(pattern, "/")+2)
	if !strings.HasPrefix(pattern, "/") {
		for name := range strings.SplitSeq(s.dir, "/") {
			if name != "" {
				steps = append(steps, step{name: name})
			}
		}
	}
	inherited := len(steps)
	for p := (parser{text: pattern}); p.text != ""; {
		next, err := p.segment()
		if err != nil {
			return nil, 0, err
		}
		next.dot = dot
		switch {
		case next.literal() && (next.name == "" || next.name == "."):
		case next.name != "..":
			steps = appendStep(steps, next)
		case len(steps) == 0:
		case !steps[len(steps)-1].literal():
			return nil, 0, errors.New("'..' cannot follow a wildcard")
		default:
			steps = steps[:len(steps)-1]
			inherited = min(inherited, len(steps))
		}
	}
	return steps, len(steps) - inherited, nil
}

// appendStep keeps globstars from being neighbours: "**/**" is "**".
func appendStep(steps []step, next step) []step {
	if next.globstar && len(steps) > 0 && steps[len(steps)-1].globstar {
		steps = steps[:len(steps)-1]
	}
	return append(steps, next)
}

func joinLiterals(steps []step) string {
	var path strings.Builder
	for _, step := range steps {
		path.WriteByte('/')
		path.WriteString(step.name)
	}
	return cmp.Or(path.String(), "/")
}
