package reporters

import (
	"fmt"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// CacheStats prints what the cache holds, and what it has saved.
func (r *Reporter) CacheStats(stats protocol.CacheStats) {
	answer(r, stats, func(_ *palette, s protocol.CacheStats) string {
		const day = 24 * time.Hour
		maxAge := time.Duration(s.MaxAge) * time.Millisecond
		kept := duration(maxAge)
		if maxAge%day == 0 {
			kept = count(int(maxAge/day), "day")
		}
		return fmt.Sprintf("Cache:      %s\nSize:       %s of %s\nEntries:    %d, each kept for %s after its last use\n"+
			"Hits:       %d\nTime saved: %s\n", oneLine(s.CacheDir), memory(s.Size), memory(s.MaxSize), s.Entries, kept,
			s.Hits, duration(time.Duration(s.TimeSaved)*time.Millisecond))
	})
}
