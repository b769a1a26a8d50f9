package actors

import (
	"caprun/actors/request"
	"caprun/storage"
)

// Execution returns a stored or recent execution, or nil.
func (r *Runtime) Execution(id string) (*storage.Execution, error) {
	if stored, err := r.store.Execution(id); stored != nil || err != nil || id == "" {
		return stored, err
	}
	if recent := r.findRecent(request.RecentQuery{ID: id}); len(recent) > 0 {
		return &recent[0], nil
	}
	return nil, nil
}

// Executions pages through the stored and the recent ones as one log.
func (r *Runtime) Executions(query storage.ExecutionQuery) (storage.Log[storage.Execution], error) {
	stored, err := r.store.Executions(query)
	recent := storage.Log[storage.Execution]{Records: r.findRecent(request.RecentQuery{Query: query})}
	return storage.MergeLogs(query.Limit, storage.ExecutionID, stored, recent), err
}

// findRecent looks on every node, since each keeps the traces of its own actors.
func (r *Runtime) findRecent(query request.RecentQuery) []storage.Execution {
	found := r.recent.Find(query)
	if r.forwarder != nil {
		found = append(found, r.forwarder.RecentElsewhere(query)...)
	}
	return found
}
