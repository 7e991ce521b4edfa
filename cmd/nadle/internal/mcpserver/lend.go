package mcpserver

import (
	"maps"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// lend returns the services that are ready, which a new child uses in place of starting them again. The list is never
// nil. The caller holds the lock.
func (s *server) lend(borrower *child) []protocol.RunningService {
	running := []protocol.RunningService{}
	borrower.run.lenders = map[string]*child{}
	for _, c := range s.services {
		for _, v := range c.states() {
			if v.State == ready {
				running = append(running, protocol.RunningService{Label: v.Task, Ports: v.Ports, Revision: v.revision})
				borrower.run.lenders[v.Task] = c
			}
		}
	}
	return running
}

// stopWithBorrowers stops the services that depend on those of a child, and then the child. It returns them all, once
// they have ended.
func (s *server) stopWithBorrowers(c *child) []*child {
	s.mu.Lock()
	borrowers := slices.DeleteFunc(slices.Collect(maps.Values(s.services)), func(other *child) bool {
		borrows := func(label string) bool { return other.run.lenders[label] == c }
		return other.state != nil || !slices.ContainsFunc(other.run.borrowed, borrows)
	})
	s.mu.Unlock()
	all := []*child{c}
	for _, borrower := range borrowers {
		for _, ended := range s.stopWithBorrowers(borrower) {
			if !slices.Contains(all, ended) {
				all = append(all, ended)
			}
		}
	}
	c.stop()
	<-c.ended
	return all
}
