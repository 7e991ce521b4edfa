// Package heap asks Linux for huge pages for the start of Go's heap, when it is imported.
// A run is short, and much of it went into one page fault for each 4 KiB of new memory.
//
// Invariants:
//   - It only gives advice, so nothing but speed depends on the kernel or on Go's allocator.
//   - It imports only syscall, so that its initialiser comes before those of the libraries.
package heap
