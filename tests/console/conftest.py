import pytest
from django.contrib.auth.models import User
from django.test import Client

from keys.models import Membership


@pytest.fixture
def member(project):
    """A signed-in client for a new member of a project."""

    def sign_in(level, of=project):
        user = User.objects.create(username=f"{level}-of-{of}", is_staff=True)
        Membership.objects.create(user=user, project=of, level=Membership.Level[level.upper()])
        client = Client()
        client.force_login(user, "django.contrib.auth.backends.ModelBackend")
        client.user = user
        return client

    return sign_in


@pytest.fixture
def owner(member):
    return member("owner")
