<?php
// A must-use plugin. It lets WordPress call Traefik, whose address is in the file "traefik", and nothing else.

$traefik = file_get_contents(dirname(ABSPATH) . '/traefik');
define('WP_ACCESSIBLE_HOSTS', '127.0.0.1');
// Proxy Cache Purge's own setting for the proxy's address.
define('VHP_VARNISH_IP', $traefik);

remove_all_filters('pre_http_request');
add_filter('pre_http_request', function ($reply, $args, $url) use ($traefik) {
    $ours = str_starts_with($url, "http://$traefik/") || str_starts_with($url, 'http://site.test/purge/');
    return $ours ? $reply : new WP_Error('offline', 'offline');
}, 10, 3);
add_filter('http_request_timeout', fn () => 60);

// Nginx Helper calls the site by its name. This stands in for the name server.
add_action('requests-requests.before_request', function (&$url, &$headers) use ($traefik) {
    if (str_starts_with($url, 'http://site.test/')) {
        $url = "http://$traefik" . substr($url, strlen('http://site.test'));
        $headers['Host'] = 'site.test';
    }
}, 10, 2);

// Nginx Helper counts on this being loaded, which it is not in Debian's older WordPress.
require_once ABSPATH . 'wp-admin/includes/plugin.php';
