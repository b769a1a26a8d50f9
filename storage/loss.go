package storage

import (
	"time"

	"caprun/storage/postgres"
)

// startOver is for a database that has lost writes, as in a failover to a replica that was behind. What any node has
// in memory may then be untrue, and epochs and the numbers of notices that it has seen would be given out again.
//
// Both jump ahead to the time in milliseconds. That is above every number that was lost, without knowing those. It
// ends every tenure, so actors write nothing more from memory, and it leaves a gap in the log, so every node reloads.
func (s *Store) startOver(tx *tx) error {
	now := time.Now().UnixMilli()
	epochs, err := tenures.byName(tx.view)
	if err != nil {
		return err
	}
	tx.notify(Notice{Kind: NoticesMissed})
	for name, last := range epochs {
		ended := Tenure{Shard: shardNamed(name), Epoch: max(last+1, int(now))}
		tenures.put(tx, &ended.Epoch, name)
		tx.notify(Notice{Kind: TenureBegun, Tenure: ended})
	}
	head, err := tx.lastNotice()
	noticeHead.put(tx, new(max(head+1, s.seen.Load()+1, uint64(now))))
	tx.deleteRange(notices.under())
	return err
}

// mendLoss comes before all the writes of a batch, so that those which rest on what was lost are refused.
func (s *Store) mendLoss(t *tx, begun batch) error {
	shared, ok := begun.(*postgres.Batch)
	if !ok || !s.logWentBack.Swap(false) && !shared.MayFollowLoss {
		return nil
	}
	s.log.Warn("the database has failed over or has lost writes, so all nodes load everything again")
	err := t.apply(shared, &write{ops: []Op{s.startOver}})
	if err != nil {
		shared.Abort()
	}
	return err
}

// checkSoon commits a batch, if need be an empty one. That confirms earlier ones, and finds out about a loss.
func (s *Store) checkSoon() { s.Submit(Author{}, func(error) {}) }
