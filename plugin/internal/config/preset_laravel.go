package config

// laravel is for LiteSpeed's Laravel package. Every response sets the session cookie and XSRF-TOKEN, encrypted
// anew, and no cookie tells a member from a guest. So whoever has a session is a stranger.
func laravel() map[string]interface{} {
	p := cmsDefaults()
	p["storeWithoutCookies"] = true
	// The name follows APP_NAME. Under another name, all of a visitor's cookies and the address are the identity.
	p["sessionCookies"] = []string{"laravel_session", "laravel-session"}
	return p
}
