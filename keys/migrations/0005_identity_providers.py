import django.db.models.deletion
from django.db import migrations, models

import keys.models.fields
import keys.plumbing.keyring


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0004_service_tokens_and_own_metadata"),
    ]

    operations = [
        migrations.CreateModel(
            name="IdentityProvider",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.SlugField(help_text="Names it in commands.", max_length=64)),
                (
                    "issuers",
                    keys.models.fields.TextListField(
                        default=list, help_text="The exact values of the claim iss, one per line."
                    ),
                ),
                (
                    "jwks_url",
                    models.CharField(
                        blank=True,
                        help_text="Its JWKS. If this is empty, Roomkey discovers it from the first issuer.",
                        max_length=500,
                        verbose_name="URL of the signing keys",
                    ),
                ),
                ("secret", keys.plumbing.keyring.CiphertextField(blank=True, editable=False)),
                (
                    "require",
                    models.JSONField(blank=True, default=dict, verbose_name="required claims"),
                ),
                (
                    "identity",
                    models.CharField(
                        default="{/sub}",
                        help_text="Who the person is in a room. A prefix, as in google:{/sub}, keeps two providers' people apart.",
                        max_length=200,
                    ),
                ),
                (
                    "display_name",
                    models.CharField(
                        blank=True,
                        help_text="Such as {/name}. Where this gives none, the page may send one.",
                        max_length=200,
                    ),
                ),
                (
                    "allow_anonymous",
                    models.BooleanField(
                        default=False,
                        help_text="Anyone at all can make one.",
                        verbose_name="allow anonymous sign-ins",
                    ),
                ),
                ("rules", models.JSONField(blank=True, default=list)),
                (
                    "check_headers",
                    keys.plumbing.keyring.CiphertextField(blank=True, editable=False),
                ),
                (
                    "project",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="%(class)ss",
                        to="keys.project",
                    ),
                ),
            ],
            options={
                "ordering": ("project_id", "name"),
            },
        ),
        migrations.AddField(
            model_name="apikey",
            name="identity_provider",
            field=models.ForeignKey(
                blank=True,
                editable=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="keys",
                to="keys.identityprovider",
            ),
        ),
        migrations.AddConstraint(
            model_name="identityprovider",
            constraint=models.UniqueConstraint(
                fields=("project", "name"), name="identity_provider_name_unique"
            ),
        ),
        migrations.AddConstraint(
            model_name="identityprovider",
            constraint=models.CheckConstraint(
                condition=models.Q(("secret", ""), ("jwks_url", ""), _connector="OR"),
                name="identity_provider_one_kind_of_key",
                violation_error_message="Give either a shared secret or the signing keys' URL.",
            ),
        ),
    ]
