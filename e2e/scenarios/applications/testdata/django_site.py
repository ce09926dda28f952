"""A Django site with the usual sessions, logins and CSRF protection, and no word about caching.

Usage: django_site.py FOLDER ADDRESS
"""
import sys

import django
from django.conf import settings

settings.configure(
    SECRET_KEY="for tests alone",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[1] + "/site.db"}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions"],
    MIDDLEWARE=[
        "django.middleware.security.SecurityMiddleware",
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    TEMPLATES=[{
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "OPTIONS": {"loaders": [("django.template.loaders.locmem.Loader", {"registration/login.html": "{% csrf_token %}"})]},
    }],
    LOGIN_URL="/login/",
    LOGIN_REDIRECT_URL="/",
)
django.setup()

from django.contrib.auth import logout
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.core.management import call_command
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path


def home(request):
    return HttpResponse(f"Hello, {request.user.username or 'guest'}")


@login_required
def account(request):
    return HttpResponse(f"Account of {request.user.username}")


def basket(request):
    if request.method == "POST":
        request.session["basket"] = request.POST["item"]
    return HttpResponse(f"Basket: {request.session.get('basket', 'empty')}")


def address(request):
    # Django adds Vary: Cookie only when a view reads the session, so nothing declares this cookie.
    return HttpResponse(f"Deliver to {request.COOKIES.get('street', 'nowhere')}")


def leave(request):
    logout(request)
    return redirect("/")


urlpatterns = [
    path("", home), path("account/", account), path("basket/", basket), path("address/", address),
    path("login/", LoginView.as_view()), path("logout/", leave),
]

call_command("migrate", verbosity=0)
for name in ("alice", "bob"):
    User.objects.create_user(name, password=name + "-password")
call_command("runserver", sys.argv[2], use_reloader=False)
