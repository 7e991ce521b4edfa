package outputs

import (
	"context"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
)

// settleAside brings back, keeps or drops each file that was set aside.
func (j *judgement) settleAside(ctx context.Context) {
	p, err := openWriter(j.Root, true)
	if err != nil {
		return
	}
	defer p.close()
	for i := range j.before {
		s := &j.before[i]
		if !j.aside[s.Path] {
			continue
		}
		owner, back := j.comesBack(ctx, s)
		if back && p.moveIn(j.asidePath(s), s.Path) == nil {
			j.returned[s.Path] = owner
		} else if d := j.disposalAfterRun(ctx, s); d != drop && j.keepAside(j.asidePath(s), s.Path, d) != nil {
			j.stuckAside = true
			j.distrust("%s could not be put back, and is at %s", s.Path, j.asidePath(s))
		}
	}
	j.removeAside()
}

// disposalAfterRun is for a file that was set aside and does not come back.
func (j *judgement) disposalAfterRun(ctx context.Context, s *index.State) disposal {
	now := index.Find(j.Files, s.Path)
	d := j.disposalOf(s, now != nil || j.wasEmptied(s.Path) || succession{j.lost, j.newNames}.explains(s.Path))
	if d != drop && now != nil && j.Hash(ctx, now, nil) == nil && sameContents(s, now) {
		return drop
	}
	return d
}

// comesBack reports whether a file that was set aside comes back, and whose it is then.
func (j *judgement) comesBack(ctx context.Context, s *index.State) (owner index.Owner, back bool) {
	ours, standing := s.Owner.Ours(), j.standingOf(s.Path)
	if now := index.Find(j.Files, s.Path); now != nil {
		generated := isBuildInfo(s.Path) || standing == ignored && !j.standsApart(s.Path)
		if j.wasOurs(s.Path) || generated || j.Hash(ctx, now, nil) == nil && sameContents(s, now) {
			return 0, false
		}
		// The task makes such a file only if there is none, so the one that was there is someone's.
		return index.Shared, true
	}
	switch {
	case j.wasEmptied(s.Path) && j.wasOurs(s.Path):
		return 0, false
	case !j.conclusive && (ours || !j.repeat):
		return s.Owner, true
	case !j.conclusive, j.repeat && !j.wrote:
		// The task cannot do without the file, or will not write it again.
		return index.Shared, true
	case !ours && j.repeat, standing == versioned, !ours && j.obsolete(s.Path):
		return index.Stray, true
	case j.obsolete(s.Path):
		return 0, false
	}
	j.distrust(skipped, s.Path)
	return s.Owner, true
}
