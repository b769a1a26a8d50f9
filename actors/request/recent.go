package request

import (
	"sync"

	"caprun/storage"
)

const maxRecent = 4096

// Recent holds the latest traces that are not worth a write: reads that succeeded, and refusals.
type Recent struct {
	mu     sync.Mutex
	traces [maxRecent]*storage.Execution
	next   int
}

// add takes a trace that will not change again.
func (l *Recent) add(trace *storage.Execution) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.traces[l.next] = trace
	l.next = (l.next + 1) % maxRecent
}

// RecentQuery selects by id, if it has one.
type RecentQuery struct {
	ID    string
	Query storage.ExecutionQuery
}

// Find gives one more than the query's limit, so that it shows whether there are more.
func (l *Recent) Find(q RecentQuery) (found []storage.Execution) {
	l.mu.Lock()
	traces := l.traces
	l.mu.Unlock()
	for _, trace := range &traces {
		if trace != nil && (q.ID == "" || q.ID == trace.ID) && q.Query.Matches(trace) {
			found = append(found, *trace)
		}
	}
	return storage.MergeLogs(q.Query.Limit+1, storage.ExecutionID, storage.Log[storage.Execution]{Records: found}).Records
}
