// Package merkle gives each node of a graph a digest of all that it can reach. The graph may have cycles.
package merkle

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// Digest stands for a node and all that it reaches.
type Digest [sha256.Size]byte

// Digests takes linear time. A digest depends on the texts, and not on how the nodes are numbered or the edges ordered.
func Digests(size int, text func(node int) []byte, edges func(node int) []int) []Digest {
	digests := make([]Digest, size)
	var members, below []Digest
	var data []byte
	Components(size, edges, func(component []int) {
		members, below = members[:0], below[:0]
		for _, node := range component {
			for _, next := range edges(node) {
				// The members of this component have no digest yet.
				if digests[next] != (Digest{}) {
					below = append(below, digests[next])
				}
			}
			members = append(members, sha256.Sum256(text(node)))
		}
		data = data[:0]
		for _, list := range [][]Digest{members, below} {
			slices.SortFunc(list, func(a, b Digest) int { return bytes.Compare(a[:], b[:]) })
			data = binary.AppendUvarint(data, uint64(len(list)))
			for _, digest := range list {
				data = append(data, digest[:]...)
			}
		}
		for digest, i := sha256.Sum256(data), 0; i < len(component); i++ {
			digests[component[i]] = digest
		}
	})
	return digests
}

// Components visits the strongly connected components, each after all that it leads to.
// It is Tarjan's search without recursion. The visitor must not keep the slice.
func Components(size int, edges func(node int) []int, visit func(component []int)) {
	type frame struct {
		node, low int
		pending   []int
	}
	// place is 1 more than a node's position on the stack: 0 before the search meets it, and past any once it is done.
	place := make([]int, size)
	var stack []int
	var path []frame
	enter := func(node int) {
		stack = append(stack, node)
		place[node], path = len(stack), append(path, frame{node, len(stack), edges(node)})
	}
	for start := range size {
		if place[start] == 0 {
			enter(start)
		}
		for len(path) > 0 {
			top := &path[len(path)-1]
			if len(top.pending) > 0 {
				next := top.pending[0]
				top.pending = top.pending[1:]
				if place[next] == 0 {
					enter(next)
				} else {
					top.low = min(top.low, place[next])
				}
				continue
			}
			path = path[:len(path)-1]
			if top.low < place[top.node] {
				path[len(path)-1].low = min(path[len(path)-1].low, top.low)
				continue
			}
			component := stack[top.low-1:]
			visit(component)
			for _, node := range component {
				place[node] = size + 1
			}
			stack = stack[:top.low-1]
		}
	}
}
