package actors

import (
	"sync"

	"caprun/storage"
)

const maxRecent = 4096

// recentList holds the latest traces that are not worth a write: reads that succeeded, and refusals.
type recentList struct {
	mu     sync.Mutex
	traces [maxRecent]*storage.Execution
	next   int
}

// add takes a trace that will not change again.
func (l *recentList) add(trace *storage.Execution) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.traces[l.next] = trace
	l.next = (l.next + 1) % maxRecent
}

// recentQuery selects by id, if it has one.
type recentQuery struct {
	ID    string
	Query storage.ExecutionQuery
}

// find gives one more than the query's limit, so that it shows whether there are more.
func (l *recentList) find(q recentQuery) (found []storage.Execution) {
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

// findRecent looks on every node, since each keeps the traces of its own actors.
func (r *Runtime) findRecent(query recentQuery) []storage.Execution {
	found := r.recent.find(query)
	if r.peers != nil {
		for _, more := range askOthers[executionList](r.peers, query) {
			found = append(found, more...)
		}
	}
	return found
}

// Execution returns a stored or recent execution, or nil.
func (r *Runtime) Execution(id string) (*storage.Execution, error) {
	if stored, err := r.Store.Execution(id); stored != nil || err != nil || id == "" {
		return stored, err
	}
	if recent := r.findRecent(recentQuery{ID: id}); len(recent) > 0 {
		return &recent[0], nil
	}
	return nil, nil
}

// Executions pages through the stored and the recent ones as one log.
func (r *Runtime) Executions(query storage.ExecutionQuery) (storage.Log[storage.Execution], error) {
	stored, err := r.Store.Executions(query)
	recent := storage.Log[storage.Execution]{Records: r.findRecent(recentQuery{Query: query})}
	return storage.MergeLogs(query.Limit, storage.ExecutionID, stored, recent), err
}
