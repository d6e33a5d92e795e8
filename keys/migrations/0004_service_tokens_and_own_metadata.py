from django.db import migrations, models

import keys.models.fields


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0003_token_log"),
    ]

    operations = [
        migrations.AddField(
            model_name="apikey",
            name="services",
            field=keys.models.fields.TextListField(
                blank=True,
                db_default=models.Value([], models.JSONField()),
                default=list,
                help_text="For the vendor's own API. Such a token reaches every room of the server, and cannot be revoked.",
                verbose_name="service tokens",
            ),
        ),
        migrations.AddField(
            model_name="role",
            name="can_update_own_metadata",
            field=models.BooleanField(
                db_default=False,
                default=False,
                help_text="Their name, metadata and attributes during a call. They can then erase Roomkey's stamp, after which only revoking the person or the room removes them.",
                verbose_name="edit their own profile",
            ),
        ),
    ]
