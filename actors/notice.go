package actors

import (
	"errors"

	"caprun/storage"
)

// hear brings what is in memory up to date with changes in the store, whichever node made them.
func (r *Runtime) hear(notices []storage.Notice) (err error) {
	var manifestChanges []manifestChanged
	for _, notice := range notices {
		switch notice.Kind {
		case storage.UserDeleted:
			r.directory.tellIfAwake(notice.ID, forget{})
		case storage.PlatformChanged:
			r.platforms.forget(notice.ID)
		case storage.AssistantChanged:
			r.assistants.forget(notice.ID)
		case storage.WebhooksChanged:
			err = errors.Join(err, r.loadWebhooks(notice.ID))
		case storage.ManifestChanged:
			manifestChanges = append(manifestChanges, manifestChanged{deletedApp: notice.ID})
		case storage.TenureBegun:
			r.hearOfTenure(notice.Tenure)
		case storage.NoticesMissed:
			r.platforms.forgetAll()
			r.assistants.forgetAll()
			r.reloadShards()
			err, manifestChanges = errors.Join(err, r.loadWebhooks()), append(manifestChanges, manifestChanged{})
		case storage.KeyRevoked: // keys are the edge's
		}
	}
	if len(manifestChanges) > 0 && err == nil {
		err = r.loadManifest()
	}
	for i := 0; i < len(manifestChanges) && err == nil; i++ {
		r.directory.broadcast(manifestChanges[i])
	}
	return err
}
