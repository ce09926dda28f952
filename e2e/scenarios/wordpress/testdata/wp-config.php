<?php
define('DB_NAME', 'wordpress');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('DB_HOST', 'localhost:' . dirname(__DIR__) . '/db.sock');
define('DB_CHARSET', 'utf8mb4');
if (is_file(__DIR__ . '/is-network')) {
    define('MULTISITE', true);
    define('SUBDOMAIN_INSTALL', false);
    define('DOMAIN_CURRENT_SITE', 'site.test');
    define('PATH_CURRENT_SITE', '/');
    define('SITE_ID_CURRENT_SITE', 1);
    define('BLOG_ID_CURRENT_SITE', 1);
} else {
    define('WP_HOME', 'http://site.test');
    define('WP_SITEURL', 'http://site.test');
}
define('WP_DEFAULT_THEME', 'twentytwentythree');
define('DISABLE_WP_CRON', true);
define('AUTOMATIC_UPDATER_DISABLED', true);
define('WP_HTTP_BLOCK_EXTERNAL', true);
define('FS_METHOD', 'direct');
$table_prefix = 'wp_';

// WP_HTTP_BLOCK_EXTERNAL still lets the site call itself by name, and sends mail.
$wp_filter['pre_http_request'][10][] = ['accepted_args' => 0, 'function' => fn () => new WP_Error('offline', 'offline')];
$wp_filter['pre_wp_mail'][10][] = ['accepted_args' => 0, 'function' => fn () => true];

defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
require_once ABSPATH . 'wp-settings.php';
