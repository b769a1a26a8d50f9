package buffer

import (
	"math/bits"
	"sync"
)

// Bodies up to 2^largestClass bytes are reused. Larger ones are rare, and would stay in memory uncounted.
const largestClass = 18

var classes [largestClass + 1]sync.Pool

// Borrow gives empty memory for at least size bytes, which Recycle can give back.
func (l *Lease) Borrow(size int) []byte {
	class := bits.Len(uint(size - 1))
	if class > largestClass {
		l.pooled = nil
		return make([]byte, 0, size)
	}
	l.pooled, _ = classes[class].Get().(*[]byte)
	if l.pooled == nil {
		l.pooled = new(make([]byte, 0, 1<<class))
	}
	return *l.pooled
}

// Recycle is Release for a body that nothing refers to any more, so that its memory can hold the next.
func (l *Lease) Recycle() {
	if l != nil && l.pooled != nil {
		classes[bits.Len(uint(cap(*l.pooled)-1))].Put(l.pooled)
		l.pooled = nil
	}
	l.Release()
}
