package policy

import (
	"testing"
	"time"
)

func TestXAccelExpires(t *testing.T) {
	const accel = "X-Accel-Expires: "
	expect(t, asIs, map[string]string{
		accel + "60":                                        "60",
		accel + "60 | Age: 10":                              "50",
		accel + "@1700000090":                               "90",
		accel + "@1600000000":                               "expired",
		accel + "@99999999999999999":                        "86400",
		accel + "0 | CC: max-age=60":                        "no-store",
		accel + "soon | CC: max-age=5":                      "5",
		accel + "@ | CC: no-store":                          "no-store",
		accel + "-1":                                        "no-lifetime",
		accel + "60 | CC: max-age=5 | Expires: 0":           "60",
		accel + "60 | CC: no-cache, no-store":               "60",
		accel + "60 | CC: private":                          "private",
		accel + "60 | CC: max-age=0, stale-if-error=9":      "60 stale 0/9/0",
		accel + "60 | Set-Cookie: a=b":                      "set-cookie",
		accel + "60 | CDN: max-age=5":                       "5",
		accel + "60 | Surrogate-Control: max-age=5":         "5",
		accel + `60 | Surrogate-Control: content="ESI/1.0"`: "60",
		accel + "60 | LS: no-cache":                         "litespeed-no-cache",
	})
	expect(t, func(x *Exchange) { x.Rule = rule(time.Hour) }, map[string]string{accel + "60": "3600", accel + "0": "no-store"})
	expect(t, func(x *Exchange) { x.Request.Header.Set("Authorization", "Basic YTpi") }, map[string]string{
		accel + "60": "authorization", accel + "60 | CC: must-revalidate": "authorization", accel + "60 | CC: public": "60",
	})
}
