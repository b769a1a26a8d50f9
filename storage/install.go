package storage

import (
	"cmp"
	"time"

	"caprun/internal/manifest"
)

// Install is a user's link to an app.
type Install struct {
	ID          string      `json:"id"`
	UserID      string      `json:"user_id"`
	App         string      `json:"app"`
	Locale      string      `json:"locale,omitzero"`
	Timezone    string      `json:"timezone,omitzero"`
	Credentials Credentials `json:"credentials,omitzero"`
	// RefusedUnder is the revision of the app's OAuth settings under which the token server refused the credentials.
	// The fault may have been in the settings, so the credentials get another try once those change.
	RefusedUnder string    `json:"refused_under,omitzero"`
	CreatedAt    time.Time `json:"created_at"`
}

// Credentials are a user's tokens for an app.
type Credentials struct {
	AccessToken  string    `json:"access_token"`
	RefreshToken string    `json:"refresh_token,omitzero"`
	ExpiresAt    time.Time `json:"expires_at,omitzero"`
	// RefreshAt is shortly before ExpiresAt.
	RefreshAt time.Time `json:"refresh_at,omitzero"`
}

// NeedsAuthorization reports whether the install is of no use until its user authorizes the app.
func (i *Install) NeedsAuthorization(service *manifest.Service) bool {
	return service.OAuth != nil && (i.Credentials.AccessToken == "" || i.RefusedUnder == service.OAuthRevision)
}

// SaveInstall adds or replaces an install. Unless it comes with credentials, it is given the stored ones, which
// a refresh on another node may have replaced.
func SaveInstall(install *Install, withCredentials bool) Op {
	return func(tx *tx) error {
		if stored, err := installs.get(tx.view, install.UserID, install.App); err != nil {
			return err
		} else if stored != nil && !withCredentials {
			install.Credentials, install.RefusedUnder = stored.Credentials, stored.RefusedUnder
		}
		tx.cannotWait = install.Credentials.RefreshToken != "" // the one before it may be spent
		installs.put(tx, install, install.UserID, install.App)
		installsOf.add(tx, install.App, install.UserID)
		if declared, err := tx.has(apps.key(install.App)); err != nil || !declared {
			return cmp.Or[error](err, NotFound("app", install.App))
		}
		return tx.requireUser(install.UserID)
	}
}

// DeleteInstall removes an install and its credentials.
func DeleteInstall(userID, app string) Op {
	return func(tx *tx) error {
		tx.deleteInstall(userID, app)
		return nil
	}
}

func (t *tx) deleteInstall(userID, app string) {
	installs.delete(t, userID, app)
	installsOf.remove(t, app, userID)
	refreshes.delete(t, userID, app)
}
